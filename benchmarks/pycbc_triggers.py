"""PyCBC's single-detector triggers for a folder of H1 and L1 strain, and what they cost.

    make .venv-field/installed
    .venv-field/bin/python benchmarks/pycbc_triggers.py FOLDER [--untuned] [--jobs 2]

FOLDER holds files named as H-H1_TAG-START-SECONDS.hdf5, in gwpy's layout. The triggers go in
FOLDER/pycbc under a digest of their inputs, so the same command resumes. PyCBC needs FFTW's
libraries (Debian's libfftw3-dev).

By default `pycbc_inspiral` is as quick as we could make it without changing its search. It reads
compressed waveforms, and filters short segments with a measured FFT plan. `--untuned` has none of
these three.
"""

import argparse
import hashlib
import json
import os
import platform
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

for _variable in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_variable}_NUM_THREADS"] = "1"

import h5py  # noqa: E402
import numpy as np  # noqa: E402
import pycbc.fft  # noqa: E402
from pycbc.scheme import CPUScheme  # noqa: E402
from pycbc.types import zeros  # noqa: E402
from pycbc_bank import APPROXIMANT, LOW_FREQUENCY, RATE, template_bank  # noqa: E402

DETECTORS = ("H1", "L1")
CACHE = Path(__file__).resolve().parents[1] / "results" / "pycbc"
EDGE = 4
"""Seconds at each end of a file in which no trigger is kept."""
_PAD, _SPECTRUM, _SEGMENT = 2, 16, 128

VETOES = {
    "autogating-threshold": 25,
    "autogating-max-iterations": 8,
    "autogating-cluster": 0.25,
    "autogating-width": 0.125,
    "autogating-taper": 0.125,
    "autogating-pad": EDGE,
    "chisq-snr-threshold": 5.25,
    "chisq-bins": "max(0.72 * get_freq('fSEOBNRv4Peak', params.mass1, params.mass2, "
    "params.spin1z, params.spin2z) ** 0.7, 11)",
    "sgchisq-snr-threshold": 6,
    "sgchisq-locations": "mtotal>30:" + ",".join(f"20-{offset}" for offset in range(15, 121, 15)),
    "psdvar-segment": 8,
    "psdvar-short-segment": 0.25,
    "psdvar-psd-duration": 8,
    "psdvar-psd-stride": 4,
    "psdvar-low-freq": LOW_FREQUENCY,
    "psdvar-high-freq": 480,
}
"""4-OGC's values (Nitz et al., arXiv:2112.06878), with the gating nearer to a file's ends."""

_WITH_WISDOM = """
import runpy, sys
from pycbc.fft import fftw
fftw.import_single_wisdom_from_filename(sys.argv[1])
del sys.argv[:2]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
"""`pycbc_inspiral` 2.11 ignores its own option for a file of FFT plans, so this loads one first."""


def digest(*parts: object) -> str:
    """Of settings, with a file's contents in place of its path."""
    text = json.dumps([pycbc.__version__, parts], default=_contents)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _contents(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def step(
    tool: str,
    options: Mapping[str, object],
    output_option: str,
    stem: Path,
    wisdom: Path | None = None,
) -> Path:
    """The file that one of PyCBC's programs makes. Its CPU seconds go in a .json beside it."""
    output = stem.with_name(f"{stem.name}-{digest(tool, options)}.hdf")
    if output.exists():
        return output
    print(f"{tool}: {output.name}", file=sys.stderr, flush=True)
    partial, log = output.with_suffix(".partial.hdf"), output.with_suffix(".log")
    partial.unlink(missing_ok=True)
    command: list[str | Path] = [sys.executable, *(["-c", _WITH_WISDOM, wisdom] if wisdom else [])]
    command.append(Path(sys.executable).with_name(tool))
    for key, value in {**options, output_option: partial}.items():
        command += [f"--{key}", *map(str, value if isinstance(value, tuple) else [value])]
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{tool} did not finish; see {log}")
    output.with_suffix(".json").write_text(json.dumps(usage.ru_utime + usage.ru_stime))
    return partial.replace(output)


def extent(strain: Path) -> tuple[int, int]:
    """The GPS start and the duration."""
    start, seconds = strain.stem.split("-")[-2:]
    return int(start), int(seconds)


@dataclass(frozen=True)
class Filter:
    """`pycbc_inspiral` with one bank, on segments of one length in seconds."""

    bank: Path
    segment: int
    wisdom: Path | None = None
    is_compressed: bool = False
    approximant: str = APPROXIMANT
    low_frequency: int = LOW_FREQUENCY
    longest: int = 18
    """The seconds that the longest template lasts."""

    def triggers(self, strain: Path) -> Path:
        """The file of the triggers in one file of strain."""
        (start, seconds), detector = extent(strain), strain.name[2:4]
        stem, channel = strain.parent / "pycbc" / f"{detector}-{start}", f"{detector}:STRAIN"
        store = stem.with_suffix(".strain.hdf")
        with h5py.File(strain) as source, h5py.File(store, "w") as file:
            (series,) = source.values()
            file[f"{channel}/0"] = series[()].astype(float)
            file[f"{channel}/segments/start"] = [start]
            file[f"{channel}/segments/end"] = [start + seconds]
        options = {"hdf-store": store, "channel-name": channel, **self._options(start, seconds)}
        made = step("pycbc_inspiral", options, "output", stem, self.wisdom)
        store.unlink()
        return made

    def _options(self, start: int, seconds: int) -> dict[str, object]:
        usable = seconds - 2 * _PAD
        return {
            "bank-file": self.bank,
            **({"use-compressed-waveforms": ()} if self.is_compressed else {}),
            "approximant": self.approximant,
            "gps-start-time": start + _PAD,
            "gps-end-time": start + seconds - _PAD,
            "trig-start-time": start + EDGE,
            "trig-end-time": start + seconds - EDGE,
            "pad-data": _PAD,
            "taper-data": 1,
            "allow-zero-padding": (),
            "strain-high-pass": 15,
            "sample-rate": RATE,
            "low-frequency-cutoff": self.low_frequency,
            "segment-length": self.segment,
            "segment-start-pad": self.longest + _SPECTRUM // 2,
            "segment-end-pad": _SPECTRUM // 2,
            "psd-estimation": "median",
            "psd-segment-length": _SPECTRUM,
            "psd-segment-stride": _SPECTRUM // 2,
            "psd-inverse-length": _SPECTRUM,
            "psd-num-segments": usable // (_SPECTRUM // 2) - 1,
            "psdvar-long-segment": min(512, usable),
            "snr-threshold": 4,
            "newsnr-threshold": 4,
            "cluster-window": 1,
            "cluster-function": "symmetric",
            "processing-scheme": "cpu:1",
            "fft-backends": "fftw",
            **VETOES,
        }


def prepared(cache: Path) -> Path:
    """The `cache`, in which PyCBC's programs find that astropy must not fetch any tables."""
    if "fftw" not in pycbc.fft.get_backend_names():
        sys.exit("PyCBC cannot load FFTW and would be unfairly slow; install libfftw3-dev")
    (cache / "astropy").mkdir(parents=True, exist_ok=True)
    (cache / "astropy" / "astropy.cfg").write_text("[utils.iers.iers]\nauto_download = False\n")
    os.environ["XDG_CONFIG_HOME"] = str(cache.resolve())
    return cache


def tuned_filter(cache: Path) -> Filter:
    """A long search would pay only once for its compressed bank and its FFT plan."""
    options = {
        "bank-file": template_bank(prepared(cache)),
        "approximant": APPROXIMANT,
        "low-frequency-cutoff": LOW_FREQUENCY,
        "sample-rate": RATE,
        "segment-length": 64,
        "compression-algorithm": "spa",
        "psd-model": "aLIGOO3LowT1800545",
        "tolerance": 1e-4,
        "precision": "single",
    }
    bank = step("pycbc_compress_bank", options, "output", cache / "compressed")
    return Filter(bank, _SEGMENT, fft_plan(cache, _SEGMENT), is_compressed=True)


def fft_plan(cache: Path, segment: int) -> Path:
    """FFTW's file of its quickest way to transform a segment of so many seconds."""
    from pycbc.fft import fftw

    if not (path := cache / f"wisdom-{segment}-{platform.node()}").exists():
        fftw.set_measure_level(2)
        with CPUScheme(1):
            fftw.IFFT(*(zeros(segment * RATE, np.complex64) for _ in range(2)))
        fftw.export_single_wisdom_to_filename(str(path))
    return path


def folder_triggers(folder: Path, search: Filter, jobs: int = 1) -> dict[Path, Path]:
    """The file of triggers for each file of strain."""
    if not (strains := sorted(folder.glob("?-[HL]1_*.hdf5"), key=extent)):
        sys.exit(f"{folder} holds no H-H1_*.hdf5 or L-L1_*.hdf5")
    if short := [path for path in strains if extent(path)[1] < search.segment + 2 * _PAD]:
        sys.exit(f"{short[0]} is too short to fill a segment of {search.segment} s")
    (folder / "pycbc").mkdir(exist_ok=True)
    with ThreadPoolExecutor(jobs) as pool:
        return dict(zip(strains, pool.map(search.triggers, strains), strict=True))


def cost(files: Mapping[Path, Path]) -> float:
    """The CPU time that filtering both detectors took, as a share of the data's duration."""
    seconds = sum(json.loads(each.with_suffix(".json").read_text()) for each in files.values())
    return float(seconds * len(DETECTORS) / sum(extent(each)[1] for each in files))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--untuned", action="store_true")
    parser.add_argument("--jobs", type=int, default=1, help="how many files to filter at once")
    args = parser.parse_args()
    chosen = Filter(template_bank(prepared(CACHE)), 256) if args.untuned else tuned_filter(CACHE)
    print(cost(folder_triggers(args.folder, chosen, args.jobs)))
