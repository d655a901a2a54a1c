"""The software that, with a run's inputs, decides its numbers.

Each fact is read once, since an upgrade on disk does not change what a process has loaded. So one
that lives long asks as it starts, and one that never asks pays nothing.
"""

import hashlib
import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("feedermarket", "feedermarket_cli", "feedermarket_services", "feedermarket_workers")
_CODE_SUFFIXES = (".css", ".js", ".py")
_LIBRARIES = ("highspy", "numpy", "power-grid-model", "pyomo", "scipy")
_UNKNOWN = "unknown"

# What every run records. It is worked out when it is first imported.
VERSIONS: Mapping[str, str]


def __getattr__(name: str) -> Mapping[str, str]:
    if name != "VERSIONS":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return {**required_versions(), **_surroundings()}


@cache
def required_versions() -> Mapping[str, str]:
    """What all the processes of one run must share."""
    specs = (find_spec(name) for name in _PACKAGES)
    build = _digest(Path(spec.origin).parent for spec in specs if spec and spec.origin)
    return {
        "feedermarket": f"{version('feedermarket')}+{build}",
        # Its minor versions differ in arithmetic: 3.12 changed how `sum` rounds.
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: version(name) for name in _LIBRARIES},
    }


@cache
def solver_version(solver: str) -> Mapping[str, str]:
    """What a run adds to its versions if the reference engine is to use a solver of Pyomo's."""
    from pyomo.environ import SolverFactory

    # Pyomo would run any program of an unknown name.
    found = solver in SolverFactory and SolverFactory(solver).available(exception_flag=False)
    numbers = found and SolverFactory(solver).version()
    return {"solver": f"{solver} {'.'.join(map(str, numbers)) if numbers else _UNKNOWN}"}


def other_versions(theirs: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Their version and this process's, of each thing for which the two differ."""
    return conflicts(theirs) | _differences(theirs, _surroundings())


def conflicts(theirs: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """The differences for which this process must take no part in their run."""
    solver, _, number = theirs.get("solver", "").rpartition(" ")
    own_solver = solver_version(solver) if solver and number != _UNKNOWN else {}
    return _differences(theirs, {**required_versions(), **own_solver})


def _differences(theirs: Mapping[str, str], ours: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    pairs = {name: (theirs.get(name, _UNKNOWN), own) for name, own in ours.items()}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


@cache
def _surroundings() -> Mapping[str, str]:
    """What moves the last digits at most, and may differ among the machines of one run."""
    from threadpoolctl import threadpool_info

    import_module("scipy.linalg")  # It loads NumPy's BLAS and its own.
    loaded = (library for library in threadpool_info() if library["user_api"] == "blas")
    # With the kernels that each has chosen for this processor.
    fields = ("internal_api", "version", "architecture")
    blas = {" ".join(filter(None, map(library.get, fields))) for library in loaded}
    python = (platform.python_implementation(), platform.python_version())
    system = (platform.system(), platform.machine(), *platform.libc_ver())
    return {
        "pydantic": version("pydantic"),
        "blas": " and ".join(sorted(blas)) or _UNKNOWN,
        "platform": " ".join(filter(None, (*python, "on", *system))),
    }


def _digest(packages: Iterable[Path]) -> str:
    """An id of some packages' code, wherever they are installed and however their lines end."""
    digest = hashlib.sha256()
    for package in packages:
        files = (path for path in package.rglob("[!.]*") if path.suffix in _CODE_SUFFIXES)
        for name in sorted(path.relative_to(package.parent).as_posix() for path in files):
            code = (package.parent / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name}\0{len(code)}\0".encode() + code)
    return digest.hexdigest()[:12]
