"""Ask GWOSC, with retries, and keep its answers so that later runs need no network."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.io.digests import digest
from gwodds.io.storage import write_text

ATTEMPTS = 4
FIRST_WAIT_SECONDS = 1.0

T = TypeVar("T")


class NotDownloadedError(InputError):
    """Something that only GWOSC can supply was needed where the network is not to be used."""


def download_folder(config: Config) -> Path:
    return config.data.downloads or config.outdir / "gwosc"


def remembered(folder: Path, question: str, ask: Callable[[str], Any] | None) -> Any:
    """The kept answer to `question`, or else the one that `ask` gets from the server's URL."""
    path = folder / "answers" / f"{digest(question)}.json"
    with suppress(FileNotFoundError, ValueError, KeyError):
        return json.loads(path.read_bytes())["answer"]
    if ask is None:
        raise NotDownloadedError(f"{question} has not been fetched from GWOSC yet")
    from gwosc.api import DEFAULT_URL

    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL)
    answer = with_retries(lambda: ask(host), f"{question} from {host}")
    write_text(path, json.dumps({"question": question, "answer": answer}))
    return answer


def with_retries(attempt: Callable[[], T], subject: str) -> T:
    """Repeat a request that fails in transit, or that brings a damaged file."""
    import requests
    import tenacity

    def is_missing(error: BaseException) -> bool:
        response = getattr(error, "response", None)
        return response is not None and response.status_code == requests.codes.not_found

    failures = (requests.RequestException, InputError)
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(lambda e: isinstance(e, failures) and not is_missing(e)),
        stop=tenacity.stop_after_attempt(ATTEMPTS),
        wait=tenacity.wait_exponential(FIRST_WAIT_SECONDS),
        reraise=True,
    )
    try:
        return retrying(attempt)
    except (*failures, tenacity.RetryError) as error:
        if is_missing(error):
            cause = "the server does not know it"
        elif isinstance(error, requests.ConnectionError | requests.Timeout):
            cause = "the server cannot be reached"
        else:
            cause = (
                "the server keeps failing" if isinstance(error, tenacity.RetryError) else str(error)
            )
        raise InputError(f"could not fetch {subject}: {cause}") from error
