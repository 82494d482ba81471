"""Processes that do a run's local jobs one after another, and so import and load things only once.

A job of its own would spend up to four seconds on imports, compiled code and banks. So the process
that made the plan, which has imported the slow libraries, stays and forks a worker whenever all the
others are busy. Snakemake still decides what runs, and how many jobs at once: each job's script
passes its arguments and its log to a worker, and ends with that worker's status. A signal to the
script reaches the worker. Jobs on a cluster, or in a conda environment, run on their own.
"""

import gc
import json
import os
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from gwodds.pipeline.handover import ACCEPTED, run_stage
from gwodds.pipeline.machine import STOPPING

_IDLE_SECONDS = 60
"""After so long without a job, the idle workers end and free their memory."""


def serve() -> None:
    """Print the socket's path, and take jobs there until standard input is closed."""
    with (
        tempfile.TemporaryDirectory(prefix="gwodds-") as folder,  # Only its owner can enter it.
        socket.socket(socket.AF_UNIX) as listener,
    ):
        listener.bind(address := str(Path(folder, "workers")))
        listener.listen()
        print(address, flush=True)
        gc.freeze()
        if signal.getsignal(signal.SIGINT) == signal.SIG_DFL:  # The folder must still be removed.
            signal.signal(signal.SIGINT, signal.default_int_handler)
        workers = _Workers(listener)
        with suppress(KeyboardInterrupt):
            workers.dispatch()
    workers.dismiss([*workers.processes])


class _Workers:
    """Each is known by a socket, on which it is given jobs and says when it is idle again."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self.processes: dict[socket.socket, int] = {}
        self._idle: list[socket.socket] = []

    def dispatch(self) -> None:
        while True:
            watched = [sys.stdin, self._listener, *self.processes]
            if not (ready := select.select(watched, [], [], _IDLE_SECONDS)[0]):
                self.dismiss([*self._idle])
            if sys.stdin in ready:
                return
            for worker in [each for each in self.processes if each in ready]:
                if _received(worker):
                    self._idle.append(worker)
                else:
                    self.dismiss([worker])
            if self._listener in ready:
                # If this fails, the script sees that its job was not accepted, and does it itself.
                with suppress(OSError), self._listener.accept()[0] as script:
                    worker = self._idle.pop() if self._idle else self._fork(script)
                    socket.send_fds(worker, [b"."], [script.fileno()])

    def dismiss(self, workers: list[socket.socket]) -> None:
        """A busy one finishes its job first."""
        for worker in workers:
            worker.close()
        for worker in workers:
            os.waitpid(self.processes.pop(worker), 0)
        self._idle = [each for each in self._idle if each not in workers]

    def _fork(self, script: socket.socket) -> socket.socket:
        ours, theirs = socket.socketpair()
        with theirs:
            if not (process := os.fork()):
                for each in (ours, script, self._listener, *self.processes):
                    each.close()
                _work(theirs)
        self.processes[ours] = process
        return ours


def _received(connection: socket.socket) -> bytes:
    """One byte, or none if the other side has gone."""
    with suppress(OSError):
        return connection.recv(1)
    return b""


def _work(dispatcher: socket.socket) -> NoReturn:
    """Do jobs until dismissed. A failed job ends the worker, so that it cannot affect the next."""
    try:
        gc.enable()
        nowhere = os.open(os.devnull, os.O_RDWR)
        os.dup2(nowhere, sys.stdin.fileno())
        while given := socket.recv_fds(dispatcher, 1, 1)[1]:
            with socket.socket(fileno=given[0]) as script:
                status = _do(script)
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(nowhere, stream.fileno())
                with suppress(OSError):
                    dispatcher.send(b"." * (not status))
                script.send(bytes([status]))
                script.shutdown(socket.SHUT_RDWR)
            if status:
                break
    finally:
        os._exit(0)


def _do(script: socket.socket) -> int:
    """One job, with the script's folder and streams. Returns its exit status."""
    request, streams, _, _ = socket.recv_fds(script, 2**16, 2)
    while request and not request.endswith(b"\n") and (more := script.recv(2**16)):
        request += more
    stage, arguments, folder = json.loads(request)
    os.chdir(folder)
    for given, own in zip(streams, (sys.stdout, sys.stderr), strict=True):
        os.dup2(given, own.fileno())
        os.close(given)
    handlers = {number: signal.getsignal(number) for number in STOPPING}
    finished = threading.Event()
    threading.Thread(target=_obey, args=(script.dup(), finished), daemon=True).start()
    script.send(ACCEPTED)
    try:
        return run_stage(stage, arguments)
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        finished.set()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()


def _obey(script: socket.socket, finished: threading.Event) -> None:
    """Take on the signals that the script gets. If the script is killed, so is its job."""
    with script:
        while True:
            number = _received(script)
            if finished.is_set():
                return
            os.kill(os.getpid(), number[0] if number else signal.SIGKILL)
