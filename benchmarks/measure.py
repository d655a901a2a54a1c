"""Clocks, memory and tables for every benchmark."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

_MB_PER_RSS_UNIT = 1e-6 if sys.platform == "darwin" else 1024e-6
_SHORT_S = 10


@dataclass(frozen=True)
class Command:
    seconds: float
    # Of the largest of its processes.
    peak_mb: float
    result: dict
    # Of all its processes.
    cpu_seconds: float


def timed(function, *arguments, **keywords):
    """The seconds that a call takes, and what it returns."""
    started = time.perf_counter()
    value = function(*arguments, **keywords)
    return time.perf_counter() - started, value


def peak_mb():
    """Of this process. On Linux `getrusage` would start from the size of its parent."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * _MB_PER_RSS_UNIT
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_RSS_UNIT


def in_fresh_process(function, *arguments):
    """Call a function where nothing has been cached or allocated."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def run_command(*arguments, entry=("-m", "feedermarket_cli")):
    """Time a whole `feedermarket` process that writes a result.json.

    A short one is the median of three, since a first may have to read the libraries from disk.
    """
    # From a small parent, whose size would otherwise count as the command's peak.
    once = partial(in_fresh_process, _run_once, [sys.executable, *entry, *map(str, arguments)])
    if (first := once()).seconds > _SHORT_S:
        return first
    return sorted([first, once(), once()], key=lambda run: run.seconds)[1]


def _run_once(command):
    with tempfile.TemporaryDirectory() as out:
        line = [*command, "--out", out]
        started = time.perf_counter()
        with Path(out, "log").open("w") as log:
            process = subprocess.Popen(line, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = status
        if status:
            raise RuntimeError(Path(out, "log").read_text())
        result = json.loads(Path(out, "result.json").read_bytes())
    return Command(
        seconds, usage.ru_maxrss * _MB_PER_RSS_UNIT, result, usage.ru_utime + usage.ru_stime
    )


def run_peer(requirement, script, text):
    """Another tool's answer as JSON, from a script that is run in an environment of its own."""
    here = Path(__file__).parent
    home = here.parent / f".venv-{requirement.partition('=')[0]}"
    if not (python := home / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *requirement.split()], check=True)
    done = subprocess.run(
        [python, "-P", here / "peers" / script],
        input=text,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def print_table(title, header, rows):
    """A Markdown table, printed as its rows are measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = [("yes" if cell else "NO") if isinstance(cell, bool) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)
