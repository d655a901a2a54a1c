"""OpenDSS scripts, solved by OpenDSS's own engine and kept by phase or as a balanced equivalent."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.feeders.circuit import Circuit, ImportedNetwork
from feedermarket.formats.feeders.opendss.balance import balanced
from feedermarket.formats.feeders.opendss.phases import with_phases
from feedermarket.formats.feeders.opendss.positive_sequence import for_three_phases
from feedermarket.formats.feeders.opendss.script import Script
from feedermarket.formats.files import FilePath, faults_in

MAX_ENGINE_SECONDS = 300


def read(path: FilePath, meshed: bool = False) -> Circuit:
    """The balanced equivalent of the circuit that a master file builds."""
    solved = solve(path)
    with faults_in(path):
        try:
            if solved["is_positive_sequence"]:
                for_three_phases(solved)
            return balanced(solved, meshed)
        except ArithmeticError:
            raise InputError("holds a voltage, rating or tap of zero") from None


def read_with_phases(path: FilePath) -> ImportedNetwork:
    solved = solve(path)
    if solved["is_positive_sequence"]:
        message = "is a positive-sequence model (CktModel=Positive), so it has no phases to keep"
        raise InputError(f"{message}; import it as a balanced feeder", str(path))
    with faults_in(path):
        try:
            return with_phases(solved)
        except (ArithmeticError, np.linalg.LinAlgError):
            raise InputError("holds a voltage, impedance, rating or tap of zero") from None


def solve(path: FilePath) -> dict[str, Any]:
    """The circuit and its unbalanced snapshot, as `engine` writes them down."""
    if importlib.util.find_spec("dss") is None:
        raise InputError("needs OpenDSS's engine: pip install 'feedermarket[opendss]'", str(path))
    with tempfile.TemporaryDirectory(prefix="feedermarket-") as folder:
        script = Script(Path(path), Path(folder))
        job = {"commands": script.commands, "coordinates": script.coordinates}
        Path(folder, "job.json").write_text(json.dumps(job))
        _run_engine(folder, str(path))
        solved: dict[str, Any] = json.loads(Path(folder, "circuit.json").read_text())
    if "error" in solved:
        where = f"line {solved['line']}" if solved["line"] else ""
        problem = Problem(where, _one_line(solved["error"]))
        raise InputError([problem], solved["source"] or str(path))
    solved["notes"] += script.notes
    solved["band"] = solved["band"] if script.states_band else None
    return solved


def _run_engine(folder: str, source: str) -> None:
    try:
        engine = subprocess.run(
            [sys.executable, "-P", str(Path(__file__).with_name("engine.py"))],
            cwd=folder,
            input=b"",
            capture_output=True,
            timeout=MAX_ENGINE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"OpenDSS did not finish in {MAX_ENGINE_SECONDS} s", source) from None
    if engine.returncode:
        said = engine.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        reason = _one_line(said) or f"status {engine.returncode}"
        raise InputError(f"OpenDSS's engine stopped on this circuit: {reason}", source)


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text[:400]).split())
