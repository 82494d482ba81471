"""Trouble on the machine is called by its name, and never blamed on a segment."""

import errno
import os

import pytest
from pipeline.projects import RENDERING

from gwodds.cli import main
from gwodds.errors import CorruptFileError, InputError, MachineError
from gwodds.pipeline.job import attempt_file
from gwodds.pipeline.machine import trouble, writable_caches


def wrapped(outer, cause):
    outer.__cause__ = cause
    return outer


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.ENOSPC, "No space left", "/a/.12.tmp.h5"), "holds /a is full"),
        (OSError(errno.EDQUOT, "Quota exceeded"), "quota for out"),
        (OSError(errno.EROFS, "Read-only", "/a/b"), "/a/b is on a read-only"),
        (RuntimeError("Unable to close (file write failed: errno = 28, error message"), "is full"),
        (wrapped(CorruptFileError("x.h5", ""), OSError(errno.ENOSPC, "")), "is full"),
        (wrapped(SystemError(), MemoryError()), "out of memory"),
    ],
)
def test_the_cause_is_found_behind_any_wrapper(error, words):
    assert words in str(trouble(error, "out"))


@pytest.mark.parametrize(
    "error",
    [
        FloatingPointError(),
        FileNotFoundError(2, ""),
        wrapped(InputError(), PermissionError(13, "")),
    ],
)
def test_other_errors_keep_their_own_message(error):
    assert trouble(error, "out") is None


def sampling_raises(project, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("gwodds.pipeline.evidence_job.segment_evidences", fail)
    output = project.plan().context[0].evidence_files["signal"]
    (project.out / output).unlink()
    return output


def test_a_used_up_quota_is_not_blamed_on_the_segment(project, monkeypatch):
    sampling_raises(project, monkeypatch, OSError(errno.EDQUOT, "Disk quota exceeded"))
    with pytest.raises(MachineError, match="quota"):
        project.analyse()
    status = project.status(succeeds=False)
    assert "quota" in status and "context.exclude" not in status


def test_ctrl_c_inside_compiled_code_fails_nothing(project, monkeypatch):
    sampling_raises(project, monkeypatch, wrapped(SystemError(), KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        project.analyse()
    assert "FAILED" not in project.status()
    monkeypatch.undo()
    assert project.analyse() == {"evidence": 1} | RENDERING


def test_a_failing_segment_is_named_with_its_log(project, monkeypatch):
    sampling_raises(project, monkeypatch, FloatingPointError("overflow"))
    with pytest.raises(InputError, match=r"failed on sim000000.*overflow\n +log: "):
        project.analyse()


def test_a_job_that_could_not_say_why_it_failed_is_told_of_the_full_disk(project, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    attempt = project.out / attempt_file(sampling_raises(project, monkeypatch, None))
    attempt.parent.mkdir(parents=True, exist_ok=True)
    attempt.touch()
    assert "killed without a word" in project.status(succeeds=False)
    monkeypatch.setattr(os, "fsync", full)
    assert "is full" in project.status(succeeds=False)


def test_an_outdir_that_cannot_be_written_is_refused_in_one_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["run", "--outdir", str(tmp_path / "file" / "out")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("gwodds: outdir: cannot write to")


def test_without_a_writable_home_the_caches_move_and_the_environment_returns(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    before = dict(os.environ)
    with writable_caches(tmp_path / "out"):
        cache = tmp_path / "out" / "work" / "cache"
        assert dict(os.environ) == before | {"XDG_CACHE_HOME": str(cache)}
    assert dict(os.environ) == before
