"""The manual against the code: its configs are planned, and its links and names lead somewhere."""

import re
import runpy
import shutil
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from igwn_ligolw import ligolw, lsctables, utils

import gwodds
from gwodds.analysis import Run
from gwodds.config.load import read_settings
from gwodds.config.yaml_text import parse_yaml
from gwodds.pipeline.planning import make_plan
from gwodds.segments.strain.gwosc_service import NotDownloadedError
from gwodds.segments.synthetic import write_strain

ROOT = Path(__file__).parents[1]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "config" / "README.md", *MANUAL]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
STRAIN = {1126259430: 64, 1167559920: 32, 1186741840: 32}
"""The start and duration of files that hold the times which the examples name."""
FILES = {"H1": "H-H1_*.hdf5", "L1": "L-L1_*.hdf5"}
BASE = f"data: {{source: files, files: {FILES}}}\ncandidates: [GW150914]"


def text_of(page):
    return page.read_text(encoding="utf-8")


def short(path):
    return path.relative_to(ROOT).as_posix()


def examples():
    """Each config, with the nearest Python on its page, which is any `.py` file that it names."""
    for page in PAGES:
        text = text_of(page)
        blocks = list(BLOCK.finditer(text))
        programs = [each for each in blocks if each[1] == "python"]
        # test_how_to.py runs those that begin with their file's name.
        for block in (e for e in blocks if e[1] in ("yaml", "yml") and not e[2].startswith("# ")):
            nearest = min(programs, key=lambda p: abs(p.start() - block.start()), default=None)
            line = text.count("\n", 0, block.start()) + 1
            yield pytest.param(block[2], nearest and nearest[2], id=f"{short(page)}:{line}")
    for path in sorted(ROOT.glob("config/**/*.yaml")):
        yield pytest.param(text_of(path), None, id=short(path))


@pytest.fixture(scope="module")
def named_files(tmp_path_factory):
    """A folder with the files that the examples name."""
    folder = tmp_path_factory.mktemp("named")
    for start, duration in STRAIN.items():
        write_strain(folder, ["H1", "L1", "V1"], start, duration)
    frame = folder / "L-L1_FRAME-1126259430-64.gwf"
    strain = TimeSeries.read(folder / "L-L1_SIMULATED-1126259430-64.hdf5", format="hdf5.gwosc")
    TimeSeries(strain.value, t0=strain.t0, dt=strain.dt, name="L1:STRAIN").write(frame)
    (folder / "frames.lcf").write_text(f"L L1_FRAME 1126259430 64 {frame.as_uri()}\n")
    (folder / "triggers.csv").write_text("name,gps\nlisted,1126259465.25\n")
    with h5py.File(folder / "H1L1-STATMAP.hdf", "w") as file:
        for detector in FILES:
            file[f"foreground/{detector}/time"] = np.array([1126259468.5])
        file["foreground/stat"] = np.array([9.0])
    coincs = lsctables.CoincInspiralTable.new(["end_time", "end_time_ns"])
    coincs.append(coincs.RowType(end_time=1126259471, end_time_ns=250_000_000))
    (document := ligolw.Document()).appendChild(ligolw.LIGO_LW()).appendChild(coincs)
    utils.write_filename(document, str(folder / "coinc.xml"), trap_signals=None)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("example", "program"), list(examples()))
def test_a_config_is_planned_as_it_is_written(example, program, named_files, tmp_path, request):
    request.getfixturevalue("monkeypatch").setenv("GWOSC_SERVER_URL", "unused://")
    if "../../shared" in example:
        example = example.replace("../../shared", str(request.getfixturevalue("shared")))
    folder = shutil.copytree(named_files, tmp_path / "project")
    values, base = parse_yaml(example), BASE
    if "source" in values.get("data", {}):
        base = "candidates: [GW150914]" if values["data"]["source"] != "simulation" else "seed: 0"
    for name in re.findall(r"\w+\.py\b", example):
        (folder / name).write_text(program, encoding="utf-8")
    paths = [folder / "base.yaml", folder / "example.yaml"]
    for path, text in zip(paths, (base, example), strict=True):
        path.write_text(text, encoding="utf-8")
    settings = read_settings(paths, {"outdir": str(tmp_path / "out")})
    if settings.validated().data.source == "gwosc":
        with pytest.raises(NotDownloadedError):
            make_plan(settings)
        settings = settings.changed({"data": {"source": "files", "files": FILES}})

    plan, _ = make_plan(settings)
    assert not plan.not_scored
    assert "model-fallback" not in [each.code for each in plan.warnings]


def anchors(page):
    """Those that GitHub gives to the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    for target in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", text_of(page))):
        if "://" not in target:
            path, _, anchor = unquote(target).partition("#")
            yield (page.parent / path).resolve() if path else page.resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_lead_somewhere(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_page_of_commands_is_up_to_date():
    writer = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))
    assert text_of(writer["PAGE"]) == writer["page"](), "run: python docs/write_commands.py"


def test_every_warning_is_explained():
    source = "".join(map(text_of, ROOT.glob("src/gwodds/**/*.py")))
    codes = set(re.findall(r'Caveat\(\s*"([a-z-]+)"', source))
    assert len(codes) > 30
    assert [e for e in codes if f"`{e}`" not in text_of(ROOT / "docs" / "warnings.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_source_files_that_are_named_exist(page):
    def source(name):
        found = (folder / name for folder in (ROOT, ROOT / "src", ROOT / "src" / "gwodds"))
        return next((text_of(path) for path in found if path.exists()), None)

    text = text_of(page)
    assert [name for name in re.findall(r"\b\w+/[\w/]+\.py\b", text) if not source(name)] == []
    for name, path in re.findall(r"`(\w+)` in `(\w+/[\w/]+\.py)`", text):
        assert re.search(rf"^(def |class )?{name}\b", source(path), re.MULTILINE), name


def test_the_equation_map_and_the_interface_are_complete():
    equations = text_of(ROOT / "src" / "gwodds" / "model" / "equations.py")
    plain = re.findall(r'^def (\w+)\([^"]*"""(?:Eq\.|Appendix)', equations, re.MULTILINE)
    architecture, api = (text_of(ROOT / "docs" / name) for name in ("architecture.md", "api.md"))
    assert len(plain) >= 9
    assert [name for name in plain if f"`{name}`" not in architecture] == []
    assert [name for name in gwodds.__all__ if f"`gwodds.{name}`" not in api] == []
    assert [name for name in vars(Run) if name[0] != "_" and f"`{name}" not in api] == []
