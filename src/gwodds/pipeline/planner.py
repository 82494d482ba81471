"""A program that reads settings on standard input, saves their plan, and prints where."""

import gc
import json
import sys
from collections.abc import Sequence

from pydantic import TypeAdapter

from gwodds.config.load import Settings
from gwodds.errors import InputError
from gwodds.io.storage import update_text
from gwodds.pipeline.batches import BatchRecord, write_record
from gwodds.pipeline.plan import Plan
from gwodds.pipeline.planning import make_plan
from gwodds.segments.strain.gwosc_service import NotDownloadedError


def save_plan(plan: Plan, batches: Sequence[BatchRecord]) -> None:
    outdir = plan.config.outdir
    try:
        for members in batches:
            write_record(outdir, members)
        update_text(outdir / plan.file, plan.to_json())
    except OSError as error:
        raise InputError(f"outdir: cannot write to {outdir}: {error.strerror}") from error


if __name__ == "__main__":
    gc.disable()  # It would search a large plan's objects for cycles again and again.
    try:
        made, members = make_plan(TypeAdapter(Settings).validate_json(sys.stdin.buffer.read()))
        save_plan(made, members)
        print(json.dumps({"plan": made.file}))
    except NotDownloadedError:
        print(json.dumps({"plan": None}))
    except InputError as refusal:
        print(json.dumps({"refusal": str(refusal)}))
    gc.freeze()
