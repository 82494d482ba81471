"""The `gwodds` command. Each subcommand imports what it needs only when it is called."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from gwodds import __version__
from gwodds.errors import InputError
from gwodds.pipeline.machine import disk_trouble, naming_trouble, writable_caches

if TYPE_CHECKING:
    from gwodds.config.load import Settings

Command = Callable[[argparse.Namespace], int | None]


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    parser = make_parser()
    args, unknown = parser.parse_known_args(words[:split])
    if unknown:
        hint = "; options for Snakemake go after --" if args.command is _run else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    args.snakemake = words[split + 1 :]
    try:
        # A run keeps its caches in its outdir, so that kernels are compiled once.
        with (
            naming_trouble("the output"),
            nullcontext() if args.command is _run else writable_caches(),
        ):
            return args.command(args) or 0
    except InputError as error:
        print(f"gwodds: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"gwodds: {error.filename or 'error'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("gwodds: interrupted by Ctrl-C; the same command carries on", file=sys.stderr)
        return 130


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gwodds", description="The odds that a gravitational-wave candidate is astrophysical."
    )
    parser.add_argument("--version", action="version", version=f"gwodds {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Command, *, project: bool = False) -> argparse.ArgumentParser:
        name, summary = command.__name__.strip("_"), command.__doc__
        new = commands.add_parser(name, help=summary, description=summary)
        new.set_defaults(command=command)
        if project:
            text = "default: config.yaml if there is one here, else the demo"
            new.add_argument("config", nargs="?", type=Path, metavar="CONFIG", help=text)
            new.add_argument("--outdir", type=Path, metavar="DIR", help="in place of the config's")
        return new

    init = add(_init)
    init.add_argument("folder", type=Path, metavar="DIR")
    text = "candidates: event names, times or trigger files; without --files, data are GWOSC's"
    init.add_argument("--event", nargs="+", action="extend", default=[], help=text)
    text = "strain files, with the detector in their names or in front, as in H1=strain.gwf"
    init.add_argument("--files", nargs="+", action="extend", default=[], metavar="FILE", help=text)

    run = add(_run, project=True)
    run.epilog = "Words after -- go to Snakemake, as in: -- --profile slurm"
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own lines")
    add(_estimate, project=True)
    add(_status, project=True)

    odds = add(_odds)
    text = "with columns name, ln_b_signal and ln_b_glitch_<detector>"
    odds.add_argument("table", type=Path, metavar="TABLE", help=text)
    text = "the row to score; the others are its context"
    odds.add_argument("--candidate", required=True, metavar="NAME", help=text)
    odds.add_argument("--json", action="store_true", help="print what odds.json would hold")
    text = "a prior in bilby's syntax, or a number (default: flat)"
    odds.add_argument("--signal-fraction", metavar="PRIOR", help=text)
    odds.add_argument("--glitch-fraction", metavar="PRIOR", help=text)
    odds.add_argument("--bcr-alpha", metavar="NUMBER", help="α of the BCR")
    odds.add_argument("--bcr-beta", metavar="NUMBER", help="β of the BCR")

    window = "a candidate, or a window of the context"
    export = add(_export, project=True)
    export.add_argument("--name", required=True, help=f"an event, {window}")
    export.add_argument(
        "--hypothesis", default="signal", help="such as glitch-H1 (default: signal)"
    )
    text = "a .json or .hdf5 file"
    export.add_argument("--to", required=True, type=Path, metavar="FILE", help=text)

    load = add(_import, project=True)
    load.add_argument("--name", required=True, help=window)
    text = "bilby results: coherent ones become the signal's, one detector's its glitch's"
    load.add_argument("--results", required=True, nargs="+", type=Path, metavar="FILE", help=text)
    return parser


def _settings(args: argparse.Namespace) -> "Settings":
    from gwodds.pipeline.launch import requested_settings

    config = args.config or Path("config.yaml")
    if config.is_dir():
        config /= "config.yaml"
    files = [config] if args.config or config.exists() else []
    return requested_settings(files, {"outdir": args.outdir} if args.outdir else {})


def _init(args: argparse.Namespace) -> None:
    """Write a commented config to edit."""
    from gwodds.config.template import write_config

    path = write_config(args.folder, args.event, args.files)
    print(f"Wrote {path}. Edit it, then give it to `gwodds run`.")


def _run(args: argparse.Namespace) -> int:
    """Run the workflow, or what is left of it."""
    from gwodds.pipeline.launch import snakemake_arguments
    from gwodds.pipeline.terminal import run_snakemake

    settings = _settings(args)
    outdir = settings.validated().outdir.absolute()
    if found := disk_trouble(outdir):
        raise InputError(f"outdir: {found}")
    with naming_trouble(outdir), writable_caches(outdir):
        arguments = snakemake_arguments(settings, args.snakemake)
        return run_snakemake(arguments, outdir, verbose=args.verbose)


def _estimate(args: argparse.Namespace) -> None:
    """Show the jobs, core-hours and disk space that a run would take."""
    from gwodds.pipeline.costs import estimate_table
    from gwodds.pipeline.planning import make_plan
    from gwodds.pipeline.upgrade import upgrade_notice

    plan, _ = make_plan(_settings(args))
    print(*filter(None, [upgrade_notice(plan), estimate_table(plan)]), sep="\n")


def _status(args: argparse.Namespace) -> int:
    """Show done, running, waiting and failed jobs, and check every stored file."""
    from gwodds.pipeline.planning import make_plan
    from gwodds.pipeline.status import describe_failures, job_statuses, status_table

    plan, _ = make_plan(_settings(args))
    statuses = job_statuses(plan, plan.config.outdir, verify=True)
    print(status_table(statuses))
    if failures := describe_failures(statuses, plan.config.outdir):
        print(f"\n{failures}")
    return 1 if failures else 0


def _odds(args: argparse.Namespace) -> None:
    """Compute rates-only odds from a table of Bayes factors."""
    from gwodds.pipeline.table_command import score_table

    settings = {
        "population": {key: getattr(args, key) for key in ("signal_fraction", "glitch_fraction")},
        "odds": {key: getattr(args, key) for key in ("bcr_alpha", "bcr_beta")},
    }
    result, notes = score_table(args.table, args.candidate, settings, as_json=args.json)
    print(*notes, sep="\n", file=sys.stderr)
    print(result)


def _export(args: argparse.Namespace) -> None:
    """Write a posterior of a finished run as a bilby result."""
    from gwodds.pipeline.exchange import export_result

    export_result(_settings(args).validated().outdir, args.name, args.hypothesis, args.to)
    print(f"Wrote {args.to}")


def _import(args: argparse.Namespace) -> None:
    """Use bilby results as evidences of a run, in place of sampling."""
    from gwodds.pipeline.exchange import import_results

    for evidence in import_results(_settings(args), args.name, args.results):
        print(f"{args.name}, {evidence.hypothesis}: ln B = {evidence.ln_bayes_factor:.2f}")
