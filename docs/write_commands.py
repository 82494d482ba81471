"""Writes commands.md from the command line's own help: python docs/write_commands.py"""

import argparse
from pathlib import Path

from gwodds.cli import make_parser

PAGE = Path(__file__).with_name("commands.md")
_OPENING = """# Commands

<!-- Written by: python docs/write_commands.py -->

Without a `CONFIG`, a command uses `config.yaml` in the current folder, or else the demo's.
`--outdir DIR` replaces the config's `outdir`. In a checkout, `snakemake --cores N --configfile
CONFIG` does the same as `gwodds run`."""


def page() -> str:
    (commands,) = (e for e in make_parser()._actions if isinstance(e, argparse._SubParsersAction))
    parts = [_OPENING]
    for name, command in commands.choices.items():
        usage = " ".join(command.format_usage().split()[1:]).replace(" [-h]", "")
        text = " ".join(filter(None, [command.description, command.epilog]))
        described = [
            f"- `{each.option_strings[0] if each.option_strings else each.metavar}`: {each.help}"
            for each in command._actions
            if each.help and each.dest not in ("help", "config", "outdir")
        ]
        parts += [f"## {name}", f"    {usage}", text, "\n".join(described)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
