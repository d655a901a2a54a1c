"""Which format a feeder's file is in, and the importer that reads it."""

import importlib
import re
from pathlib import Path

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.documents import MAX_DOCUMENT_BYTES, parse_document
from feedermarket.formats.feeders.circuit import Circuit, ImportedFeeder, ImportedNetwork
from feedermarket.formats.feeders.reduction import reduce, reduce_with_units
from feedermarket.formats.files import MB, FilePath, read_bytes
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.topology import meshes

# Each importer is a module of this package, with a `read(path) -> Circuit`.
_BY_SUFFIX = {
    ".m": "matpower.case_file",
    ".dss": "opendss.master_file",
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm"), "bus_tables"),
}
# OpenDSS is absent: a script is run only if its name says what it is.
_BY_CONTENT = {
    rb'"_class"\s*:\s*"pandapowerNet"': "pandapower.json_file",
    rb"(?m)^[ \t]*\w+\.baseMVA[ \t]*=": "matpower.case_file",
}
_NO_PHASES = "has no phases to keep; --phases and three_phase need an OpenDSS circuit (.dss)"
_UNSAFE_OR_BINARY = {
    ".mat": "is a MATLAB data file; save the case as a .m file with MATPOWER's savecase",
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"), "is a pickle, which is never loaded; save it with to_json"
    ),
}


def import_feeder(path: FilePath, *, phases: bool = False, meshed: bool = False) -> ImportedFeeder:
    """The feeder in a MATPOWER, pandapower, OpenDSS or native file, or in bus and branch tables.

    An OpenDSS script is run, by OpenDSS's own engine. `phases` keeps its circuit as it is, loops
    and all. `meshed` lets a balanced feeder have loops and several sources.
    """
    found = _read(path, phases=phases, meshed=meshed)
    return reduce(found, str(path)) if isinstance(found, Circuit) else ImportedFeeder(*found[:2])


def import_network(
    path: FilePath, *, phases: bool = False, meshed: bool = False
) -> ImportedNetwork:
    """What `import_feeder` reads, with the units of a pandapower or OpenDSS file beside it."""
    found = _read(path, phases=phases, meshed=meshed)
    return reduce_with_units(found, str(path)) if isinstance(found, Circuit) else found


def _read(path: FilePath, *, phases: bool, meshed: bool) -> ImportedNetwork | Circuit:
    source, suffix = str(path), Path(path).suffix.lower()
    importer = "bus_tables" if Path(path).is_dir() else _BY_SUFFIX.get(suffix)
    if importer is None:
        if suffix in _UNSAFE_OR_BINARY:
            raise InputError(_UNSAFE_OR_BINARY[suffix], source)
        content = read_bytes(path, MAX_DOCUMENT_BYTES)
        head = content[:MB].replace(b"\0", b"")  # Whether in UTF-8 or UTF-16.
        importer = next((name for sign, name in _BY_CONTENT.items() if re.search(sign, head)), None)
        if importer is None:
            feeder = _native(content, source)
            if phases and not feeder.has_phases:
                raise InputError(_NO_PHASES, source)
            if not meshed and feeder.is_meshed:
                problems = (
                    Problem(f"{k}[{n}]", f"{fault}; --meshed accepts that")
                    for (k, n), fault in meshes(feeder)
                )
                raise InputError(problems, source)
            return ImportedNetwork(feeder)
    module = importlib.import_module(f"{__package__}.{importer}")
    if phases and not hasattr(module, "read_with_phases"):
        raise InputError(_NO_PHASES, source)
    found: ImportedNetwork | Circuit = (module.read_with_phases if phases else module.read)(path)
    return found


def _native(content: bytes, source: str) -> Feeder:
    data = parse_document(content, source)
    if not isinstance(data, dict):
        raise InputError(
            "is not a feeder in a known format: native JSON or YAML, MATPOWER (.m), "
            "pandapower JSON, OpenDSS (.dss), or bus and branch tables (.csv, .xlsx)",
            source,
        )
    return Feeder.parse(data, source)
