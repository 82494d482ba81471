"""Snakemake, with a stand-in for HTCondor's scheduler: python mock_pool.py FOLDER ARGUMENT...

The real plugin writes each submit description, and HTCondor's own bindings turn it into a job's
ClassAd, which is saved in FOLDER. The first job is then held. Each later one runs here, with
nothing but the command, folder and environment of its ClassAd.
"""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import htcondor2
from snakemake.cli import main

# Only the first version of the bindings can do this without a scheduler.
TO_CLASSAD = """
import htcondor, sys
print(next(iter(htcondor.Submit(sys.stdin.read()).jobs())).printJson())
"""
FOLDER = Path(sys.argv[1])


def words(text):
    """HTCondor's syntax: blanks separate, apostrophes group, and two of them stand for one."""
    found = re.findall(r"(?:'(?:[^']|'')*'|[^\s'])+", text)
    return [re.sub(r"'((?:[^']|'')*)'", lambda m: m[1].replace("''", "'"), w) for w in found]


def log_event(ad, cluster, code, text):
    with Path(ad["UserLog"]).open("a") as log:
        log.write(f"{code:03} ({cluster:03}.000.000) {time.strftime('%F %T')} {text}\n...\n")


class Schedd:
    def submit(self, description):
        command = [sys.executable, "-W", "ignore", "-c", TO_CLASSAD]
        text = subprocess.check_output(command, input=str(description), text=True)
        cluster, ad = len(list(FOLDER.glob("*.json"))) + 1, json.loads(text)
        (FOLDER / f"{cluster}.json").write_text(text)
        if cluster == 1:
            log_event(ad, cluster, 12, "Job was held.\n\tOver its memory\n\tCode 34 Subcode 0")
        else:
            environment = dict(word.split("=", 1) for word in words(ad["Environment"]))
            command = [ad["Cmd"], *words(ad["Arguments"])]
            status = subprocess.call(command, cwd=ad["Iwd"], env=environment)
            usage = "".join(
                f"\n\t\tUsr 0 00:00:00, Sys 0 00:00:00  -  {span} {place} Usage"
                for span in ("Run", "Total")
                for place in ("Remote", "Local")
            )
            end = f"Job terminated.\n\t(1) Normal termination (return value {status}){usage}"
            log_event(ad, cluster, 5, end)
        return SimpleNamespace(cluster=lambda: cluster)


htcondor2.Schedd = Schedd
htcondor2.Submit.issue_credentials = lambda self: None
main(sys.argv[2:])
