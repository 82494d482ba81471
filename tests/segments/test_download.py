"""`source: gwosc`, against a loopback server that answers as the gwosc client expects."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlparse

import pytest
from gwosc.api import v2

from gwodds.errors import InputError
from gwodds.segments.building import plan_segments
from gwodds.segments.strain import gwosc_service as service
from gwodds.segments.strain.download import download, is_downloaded

EVENT = "GW180116_085302"


class Archive(BaseHTTPRequestHandler):
    """One observing run of the server's `files`, and one event in it."""

    def do_GET(self):
        server, url = self.server, urlparse(self.path)
        if file := server.files.get(url.path[1:]):
            server.fetched.append(file.name)
            body = file.read_bytes()
            fault = server.faults.pop(0) if server.faults else None
            self.reply(
                503 if fault == "busy" else 200,
                body[:9000] if fault in ("cut", "damaged") else body,
                len(body) if fault == "cut" else None,
            )
        elif (answer := self.answer(url.path, dict(parse_qsl(url.query)))) is None:
            self.reply(404, b"")
        else:
            page = {"num_pages": 1, "next": None, "results": answer}
            self.reply(200, json.dumps(page if isinstance(answer, list) else answer).encode())

    def answer(self, path, query):
        server = self.server
        if path == "/api/v2/runs/O9/strain-files":
            spans = {name: list(map(int, name[:-5].split("-")[2:])) for name in server.files}
            return [
                {"hdf5_url": f"{server.url}/{name}"}
                for name, (start, duration) in spans.items()
                if query["detector"] in name
                and start <= int(query["stop"])
                and start + duration >= int(query["start"])
            ]
        run = {"name": "O9", "detectors": ["H1", "L1"], "gps_start": 1e9, "gps_end": 2e9}
        return {
            "/api/v2/runs": [run],
            "/api/v2/event-versions": [],
            f"/api/v2/event-versions/{EVENT}": {"gps": server.event_time},
        }.get(path)

    def reply(self, status, body, length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def archive(project, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Archive)
    paths = [
        project.write(
            detector, first, first + 100, project.noise(detector, first + 100, first + 200)
        )
        for detector in ("H1", "L1")
        for first in (-100, 0)
    ]
    server.files = {path.name: path for path in paths}
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.fetched, server.faults, server.event_time = [], [], project.start + 0.4
    monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(service, "FIRST_WAIT_SECONDS", 0)
    monkeypatch.setattr(v2, "JSON_CACHE", {})
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def open_data(project, *times, **settings):
    return project.config(*times, data={"source": "gwosc", "files": {}}, **settings)


def test_an_event_name_is_enough_and_is_fetched_once(project, archive, monkeypatch):
    config = open_data(project, candidates=EVENT, detectors=["H1", "L1"])
    assert not is_downloaded(config)
    assert not archive.fetched
    paths = download(config)
    assert sorted(archive.fetched) == sorted(archive.files)
    monkeypatch.setenv("GWOSC_SERVER_URL", "unused://")
    assert is_downloaded(config)
    assert download(config) == paths
    (found,) = plan_segments(config).candidates
    (local,) = project.plan(0.4, detectors=["H1", "L1"]).candidates
    assert (found.label, found.key) == (EVENT, local.key)


def test_a_span_that_ends_on_a_file_boundary_takes_no_further_file(project, archive):
    config = open_data(project, context={"span": [project.start - 50, project.start]})
    assert [path.name for path in download(config)] == [f"H-H1_TEST-{project.start - 100}-100.hdf5"]
    assert len(plan_segments(config).context) == 11


def test_failed_and_damaged_transfers_are_retried(project, archive):
    archive.faults = ["busy", "cut", "damaged"]
    (path,) = download(config := open_data(project, 80.5))
    assert archive.fetched == [path.name] * 4
    assert path.read_bytes() == archive.files[path.name].read_bytes()
    path.write_bytes(path.read_bytes()[:-1])
    assert not is_downloaded(config)
    assert download(config)[0].read_bytes() == archive.files[path.name].read_bytes()


def test_a_transfer_that_keeps_failing_is_named_and_leaves_no_file(project, archive):
    archive.faults = ["damaged"] * service.ATTEMPTS
    with pytest.raises(
        InputError, match=r"could not fetch .*-100\.hdf5: what arrived is truncated"
    ):
        download(config := open_data(project, 80.5))
    assert [path.name for path in service.download_folder(config).iterdir()] == ["answers"]


def test_unknown_events_and_times_are_named(project, archive):
    with pytest.raises(InputError, match=r"GW990101 .* does not know it"):
        download(open_data(project, candidates="GW990101"))
    with pytest.raises(InputError, match=f"GWOSC has no H1 data from {project.start + 497}"):
        download(open_data(project, 500.0))


def test_local_files_look_an_event_up_too(project, archive):
    (spec,) = project.plan(candidates=EVENT).candidates
    assert (spec.name, archive.fetched) == (f"candidate-{archive.event_time}", [])


def test_what_the_workflow_imports_is_light():
    code = (
        "import sys, gwodds.segments.strain.download, gwodds.segments.segment_file;"
        "import gwodds.segments.building;"
        "print(*{'bilby', 'gwpy', 'lal', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
