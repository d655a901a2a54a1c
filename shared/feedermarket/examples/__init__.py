"""Markets that are installed with the library. CREDITS.md says what in them is synthetic."""

from pathlib import Path
from typing import TYPE_CHECKING

from feedermarket.core.errors import InputError
from feedermarket.formats.files import FilePath, write_files

if TYPE_CHECKING:
    from feedermarket.access.auction import Auction
    from feedermarket.dayahead.case import Case

EXAMPLES = {
    "day33": "33 buses: congestion, voltage limits and a binding utilization policy",
    "day123": "The IEEE 123-node feeder as a balanced equivalent",
    "day1197": "1,197 buses: dozens of voltage limits bind at once",
    "linked33": "The 33 buses with batteries, a vehicle fleet, ramps and uncertain load",
    "rural99": "A German 20 kV grid: 98 wind and solar sites, 90 batteries, and export",
    "village15": "A German low-voltage grid with batteries, at negative prices",
    "phases12": "A small unbalanced circuit, phase by phase, with regulators and a capacitor",
}
# The examples that have an auction.json.
AUCTIONS = {
    "auction141": "141 buses: the access auction of Chen, Bose and Tong's experiment",
    "day33": "An access auction that leaves room for the case's firm load",
    "phases12": "An access auction by phase, with the case's fixed load as the utility's range",
}
# Files to import, as a DSO would have them.
RAW_FILES = {"tutorial": "A MATPOWER feeder, a day of prices and a solar history, to import"}

_HERE = Path(__file__).parent


def example_folder(name: str) -> Path:
    """The installed folder that holds an example's files."""
    return _folder(name, "example", EXAMPLES | AUCTIONS | RAW_FILES)


def load_example(name: str) -> "Case":
    """An example's case."""
    from feedermarket.formats.markets.cases import read_case  # Listing the examples needs no NumPy.

    return read_case(_folder(name, "example case", EXAMPLES) / "case.json")


def load_auction(name: str) -> "Auction":
    """An example's auction."""
    from feedermarket.formats.markets.auctions import read_auction

    return read_auction(_folder(name, "example auction", AUCTIONS) / "auction.json")


def copy_example(name: str, directory: FilePath) -> list[Path]:
    """Copy an example's files and their credits into a folder. No file there is replaced."""
    originals = [*sorted(example_folder(name).iterdir()), _HERE / "CREDITS.md"]
    copies = [Path(directory, original.name) for original in originals]
    if taken := [copy.name for copy in copies if copy.exists()]:
        raise InputError(f"already holds {', '.join(taken)}; choose another folder", str(directory))
    write_files(directory, {original.name: original.read_bytes() for original in originals})
    return copies


def _folder(name: str, kind: str, known: dict[str, str]) -> Path:
    if name not in known:
        raise InputError(f"there is no {kind} {name!r}; choose from {', '.join(known)}")
    return _HERE / name
