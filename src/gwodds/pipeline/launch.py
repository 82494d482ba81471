"""How the workflow starts, and what it needs around its jobs. Nothing slow is imported here."""

import atexit
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from pydantic import TypeAdapter

from gwodds.config.load import Settings, read_settings
from gwodds.errors import InputError
from gwodds.io.digests import digest
from gwodds.io.locks import acquire
from gwodds.io.storage import write_text
from gwodds.pipeline.handover import ADDRESS_VARIABLE
from gwodds.pipeline.machine import naming_trouble
from gwodds.pipeline.plan import PLANS, RESULTS, Plan, finished_markers, read_plan
from gwodds.pipeline.upgrade import upgrade_notice

PACKAGE = Path(__file__).parents[1]
DEMO_OUTDIR = Path("results", "demo")
RANKED = str(PLANS / "ranked")
"""Tells the workflow to plan again."""
PLANNED = "planned: "
"""Begins the line in which the planning process gives its answer."""
_THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
_SAVED = "gwodds_settings"
_PROFILES = ("slurm", "htcondor")
_SETS_CORES = re.compile(r"(--(cores|jobs|profile|executor)(=|$)|-[a-z]*[cje](\d*|all)$)")
_PLAN_VARIABLE = "GWODDS_PLAN"
"""Hands the plan to cluster jobs, which then ignore later edits to the config and the data."""


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside the package when it came from a wheel."""
    bundled = PACKAGE / "bundled"
    return bundled if bundled.is_dir() else PACKAGE.parents[1]


def requested_settings(configfiles: Sequence[Path], overrides: Mapping[str, Any]) -> Settings:
    """The settings of a command line. The demo's are used only if it names no config."""
    changes = dict(overrides)
    if not configfiles:
        configfiles = [workflow_folder() / "config" / "config.yaml"]
        changes.setdefault("outdir", DEMO_OUTDIR)
    if "outdir" in changes:
        changes["outdir"] = Path(str(changes["outdir"])).expanduser().absolute()
    return read_settings(configfiles, changes)


def save_settings(settings: Settings) -> Path:
    """Write `settings` as a config file that Snakemake can read, whatever the user's encoding."""
    data = {_SAVED: TypeAdapter(Settings).dump_python(settings, mode="json")}
    path = settings.validated().outdir / PLANS / f"settings-{digest(data)}.json"
    try:
        with naming_trouble(path.parents[1]):
            if not path.exists():
                write_text(path, json.dumps(data))
    except OSError as error:
        raise InputError(f"outdir: cannot write to {path.parents[1]}: {error.strerror}") from error
    return path


def saved_settings(config: Mapping[str, Any]) -> Settings:
    """The settings in the contents of a file of `save_settings`."""
    return TypeAdapter(Settings).validate_python(config[_SAVED])


def snakemake_arguments(settings: Settings, arguments: Sequence[str]) -> list[str]:
    """Those with which Snakemake runs `settings` from any folder, by default on all cores."""
    if any(word.startswith("--configfile") for word in arguments):
        raise InputError("name the config before the --, as in: gwodds run CONFIG -- --cores 2")
    root, saved = workflow_folder(), save_settings(settings)
    words = [p for w in arguments for p in (w.split("=", 1) if w.startswith("--profile=") else [w])]
    for index, word in enumerate(words[1:], 1):
        if words[index - 1] == "--profile" and word in _PROFILES and not Path(word).exists():
            words[index] = str(root / "profiles" / word)
    cores = [] if any(map(_SETS_CORES.match, words)) else ["--cores", "all"]
    return [
        *("--configfile", str(saved)),
        *("--directory", str(saved.parents[1])),
        *cores,
        *("--workflow-profile", str(root / "profiles" / "default")),
        *("--snakefile", str(root / "Snakefile")),
        *words,
    ]


def claim_outdir(outdir: Path, plan: Plan | None) -> IO[str]:
    """Lock the `outdir`, and move any results that are not those of `plan` to `previous/`."""
    try:
        lock = acquire(outdir / PLANS / "lock", wait=False)
    except BlockingIOError:
        raise InputError(f"another run is at work in {outdir}") from None
    if plan and (outdir / plan.finished_marker).exists():
        return lock
    if plan and (notice := upgrade_notice(plan)):
        print(f"gwodds: {notice}", file=sys.__stderr__, flush=True)
    for marker in finished_markers(outdir):
        marker.unlink()
    if found := [name for name in RESULTS if (outdir / name).exists()]:
        (previous := outdir / "previous").mkdir(exist_ok=True)
        for name in RESULTS:  # What is kept there is all of one run.
            shutil.rmtree(previous / name, ignore_errors=True)
            (previous / name).unlink(missing_ok=True)
        for name in found:
            (outdir / name).replace(previous / name)
    return lock


class _Planner:
    """The process that makes a plan, and then forks the workers that do the local jobs."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", "gwodds.pipeline.planning"]
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process: Any = subprocess.Popen(command, env=environment, **pipes)  # type: ignore[call-overload]
        atexit.register(self.end)

    def plan(self, settings: Settings) -> dict[str, Any]:
        self._say(TypeAdapter(Settings).dump_json(settings))
        for line in self._process.stdout:
            if line.startswith(PLANNED.encode()):
                return dict(json.loads(line[len(PLANNED) :]))
        raise InputError("planning failed, as shown above")

    def start_workers(self) -> str:
        """The address at which they take jobs. It is empty if they cannot."""
        self._say(b"start")
        return os.fsdecode(self._process.stdout.readline().rstrip(b"\n"))

    def end(self) -> None:
        with suppress(OSError, KeyboardInterrupt), self._process:
            atexit.unregister(self.end)

    def _say(self, line: bytes) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.write(line + b"\n")
            self._process.stdin.flush()


class Launch:
    """One start of the workflow, on the submit host (`main`) or inside a cluster job."""

    def __init__(
        self,
        config: Mapping[str, Any],
        configfiles: Sequence[Path],
        overrides: Mapping[str, Any],
        *,
        main: bool,
    ) -> None:
        self._lock: IO[str] | None = None
        self._known: Plan | None = None
        self._planner: _Planner | None = None
        os.environ.pop(ADDRESS_VARIABLE, None)  # A cluster's job must not use the submit host's.
        self.download: Path | None = None
        """The settings whose data must be downloaded before there can be a plan."""
        if not main and _PLAN_VARIABLE in os.environ:
            plan_file = Path(os.environ[_PLAN_VARIABLE])
            self.plan = read_plan(plan_file)
            self.outdir = plan_file.parents[1]
            return
        if _SAVED in config:
            self._settings = saved_settings(config).changed(overrides)
        else:
            self._settings = requested_settings(configfiles, overrides)
        self.outdir = self._settings.validated().outdir.resolve()
        if self._settings.validated().scan.follow_up:
            (self.outdir / RANKED).unlink(missing_ok=True)
        if plan := self._make_plan():
            self.plan = plan
        else:
            self.download = save_settings(self._settings).resolve().relative_to(self.outdir)
            (self.outdir / self.download).with_suffix(".downloaded").unlink(missing_ok=True)

    @cached_property
    def plan(self) -> Plan:
        """Known from the start, or else made here once the download has ended."""
        if plan := self._make_plan():
            return plan
        raise InputError("the download is incomplete; run again")

    def known_plan(self) -> Plan | None:
        """The latest that has been made. Unlike `plan`, this never makes one."""
        return self._known

    def plan_again(self) -> None:
        """Once the scan has ranked its events."""
        del self.plan

    def _make_plan(self) -> Plan | None:
        """None until the data are downloaded. Another process does the slow imports."""
        planner = _Planner()
        answer = planner.plan(self._settings)
        if self._planner:
            planner.end()  # The first one has the workers.
        self._planner = self._planner or planner
        if "refusal" in answer:
            raise InputError(answer["refusal"])
        if answer["plan"] is None:
            # Past `gwodds run`'s filter of Snakemake's lines.
            print(f"gwodds: {answer['notice']}", file=sys.__stderr__, flush=True)
            return None
        os.environ[_PLAN_VARIABLE] = str(self.outdir / answer["plan"])
        self._known = read_plan(self.outdir / answer["plan"])
        return self._known

    def start(self, *, with_workers: bool) -> None:
        """`with_workers`, local jobs share processes."""
        self._lock = claim_outdir(self.outdir, None if self.download else self.plan)
        if with_workers and self._planner and (address := self._planner.start_workers()):
            os.environ[ADDRESS_VARIABLE] = address
