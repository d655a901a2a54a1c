"""Which format a feeder's file is in, and the importer that reads it."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from feedermarket.core.errors import InputError
from feedermarket.formats.documents import parse_document
from feedermarket.formats.feeders.circuit import (
    Circuit,
    ImportedFeeder,
    ImportedNetwork,
)
from feedermarket.formats.feeders.feeder_file import FeederFile
from feedermarket.formats.feeders.reduction import reduce, with_units
from feedermarket.formats.feeders.topology import Mesh
from feedermarket.formats.files import MB, FilePath
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.topology import meshes

# Each importer is a module of this package, with a `read(path, meshed) -> Circuit`.
_BY_SUFFIX = {
    ".m": "matpower.case_file",
    ".dss": "opendss.master_file",
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm"), "bus_tables"),
}
# OpenDSS is absent: a script is run only if its name says what it is.
_BY_CONTENT = {
    # The keys under which pandapower saves any object, even inside a string.
    rb'"_(?:class|object)\\?"\s*:': "pandapower.json_file",
    rb"(?m)^[ \t]*\w+\.baseMVA[ \t]*=": "matpower.case_file",
}
_NO_PHASES = "has no phases to keep; --phases and three_phase need an OpenDSS circuit (.dss)"
_KEEP_MESH = "or keep the network whole with --meshed, under `network_model: ac`"
_UNSAFE_OR_BINARY = {
    ".mat": "is a MATLAB data file; save the case as a .m file with MATPOWER's savecase",
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"), "is a pickle, which is never loaded; save it with to_json"
    ),
}


def import_feeder(path: FilePath, *, phases: bool = False, meshed: bool = False) -> ImportedFeeder:
    """The feeder in a MATPOWER, pandapower, OpenDSS or native file, or in bus and branch tables.

    An OpenDSS script is run, by OpenDSS's own engine. `phases` keeps its circuit as it is, loops
    and all. `meshed` lets a balanced feeder have loops and several sources, and keeps its parallel
    branches, admittances and ratings as they are stated.
    """
    imported, _ = _read(path, phases, meshed, true_ratings=False)
    return ImportedFeeder(*imported[:2])


def import_network(
    path: FilePath, *, phases: bool = False, meshed: bool = False, true_ratings: bool = False
) -> ImportedNetwork:
    """What `import_feeder` reads, with the units of a pandapower or OpenDSS file beside it.

    `true_ratings` keeps a radial feeder's ratings in MVA and amperes too.
    """
    imported, circuit = _read(path, phases, meshed, true_ratings)
    return with_units(circuit, ImportedFeeder(*imported[:2])) if circuit else imported


def is_native(path: FilePath) -> bool:
    """Whether the file would be read as it stands, with no importer.

    Give this and the import one `FeederFile`, and it is read only once.
    """
    return _importer(_file(path)) is None


def _file(path: FilePath) -> FeederFile:
    return path if isinstance(path, FeederFile) else FeederFile(path)


def _read(
    path: FilePath, phases: bool, meshed: bool, true_ratings: bool
) -> tuple[ImportedNetwork, Circuit | None]:
    path = _file(path)
    source, name = str(path), _importer(path)
    if name is None:
        with _blamed(source):
            return ImportedNetwork(_native(path, phases, meshed)), None
    module = importlib.import_module(f"{__package__}.{name}")
    if phases and not hasattr(module, "read_with_phases"):
        raise InputError(_NO_PHASES, source)
    if phases:
        return module.read_with_phases(path), None
    circuit: Circuit = module.read(path, meshed)
    with _blamed(source):
        imported = reduce(circuit, meshed=meshed, true_ratings=true_ratings)
        return ImportedNetwork(*(circuit.review(imported) if circuit.review else imported)), circuit


@contextmanager
def _blamed(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems = (
            Mesh(own.where, f"{own.message}; {_KEEP_MESH}") if isinstance(own, Mesh) else own
            for own in error.problems
        )
        raise InputError(problems, source) from None


def _importer(path: FeederFile) -> str | None:
    suffix = Path(path).suffix.lower()
    if name := "bus_tables" if Path(path).is_dir() else _BY_SUFFIX.get(suffix):
        return name
    if suffix in _UNSAFE_OR_BINARY:
        raise InputError(_UNSAFE_OR_BINARY[suffix], str(path))
    # Whether in UTF-8 or UTF-16.
    head = path.content[:MB].replace(b"\0", b"")
    return next((name for sign, name in _BY_CONTENT.items() if re.search(sign, head)), None)


def _native(path: FeederFile, phases: bool, meshed: bool) -> Feeder:
    data = parse_document(path.content, str(path), Feeder)
    if not isinstance(data, dict):
        raise InputError(
            "is not a feeder in a known format: native JSON or YAML, MATPOWER (.m), "
            "pandapower JSON, OpenDSS (.dss), or bus and branch tables (.csv, .xlsx)"
        )
    feeder = Feeder.parse(data)
    if phases and not feeder.has_phases:
        raise InputError(_NO_PHASES)
    if feeder.is_meshed and not meshed:
        raise InputError(Mesh(f"{key}[{n}]", fault) for (key, n), fault in meshes(feeder))
    return feeder
