"""A market's file, which may name other files: a feeder, prices, bids, a forecast, a market."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import Id, Model, natural_order, peek
from feedermarket.formats.documents import check_format, read_document
from feedermarket.formats.feeders import import_feeder
from feedermarket.formats.feeders.feeder_file import FeederFile
from feedermarket.formats.feeders.reduction import NOTES_ON_BANDS
from feedermarket.formats.feeders.topology import Mesh
from feedermarket.formats.files import FilePath, linked_path
from feedermarket.formats.iso import PriceOptions
from feedermarket.formats.iso.market import read_wholesale_prices
from feedermarket.formats.markets.forecasts import is_left_to_forecast, take_forecast
from feedermarket.formats.markets.histories import read_history
from feedermarket.formats.markets.offers import read_offers
from feedermarket.formats.spelling import respelled
from feedermarket.grid.feeder import Feeder

M = TypeVar("M", bound=Model)
T = TypeVar("T")

# What describes a feeder and changes no flow or limit.
_REMARKS = {"name", "nominal_mw", "nominal_mvar", "loads", "is_equivalent"}


def read_feeder(path: FilePath, *, phases: bool = False, meshed: bool = False) -> Feeder:
    """A feeder in any format that `import_feeder` reads. Its notes are logged as warnings."""
    return _logged(path, *import_feeder(path, phases=phases, meshed=meshed))


def _logged(path: FilePath, feeder: Feeder, notes: Iterable[str]) -> Feeder:
    for note in notes:
        logging.getLogger(__name__).warning("%s: %s", path, note)
    return feeder


def horizon_in(market: object) -> Horizon | None:
    """A raw market's horizon. None if it is faulty, which parsing the market will report."""
    try:
        return Horizon.parse({key: peek(market, key) for key in Horizon.model_fields})
    except InputError:
        return None


class _PriceLink(PriceOptions):
    file: str
    location: Id | None = None


class MarketFile(Generic[M]):
    """The faults of the files that it names are gathered, and reported with its own."""

    def __init__(self, path: FilePath, model: type[M]) -> None:
        self._path, self._model = path, model
        self._problems: list[Problem] = []
        self._data = read_document(path, model)
        check_format(self._data, model, str(path))
        self.fields: dict[str, Any] = self._data if isinstance(self._data, dict) else {}
        # The keys whose fault has been reported through a link.
        self.excused: set[str] = set()
        if isinstance(link := self.fields.get("feeder"), str):
            self.fields["feeder"] = self.follow("feeder", link, self._read_feeder)
        if "wholesale_price" in model.model_fields:
            self._follow_prices()
        for key in model.model_fields.keys() & {"resources", "bids"}:
            if isinstance(link := self.fields.get(key), str):
                self.fields[key] = self.follow(key, link, partial(self._read_offers, key))
        if "utility_history" in model.model_fields:
            self._follow_history()
        if "resources" in model.model_fields and isinstance(self.fields.get("forecast"), str):
            self.follow("forecast", self.fields.pop("forecast"), self._take_forecast)

    def _read_feeder(self, path: Path) -> Feeder:
        """As a radial feeder, unless it is none and the model takes that."""
        model, file = self.fields.get("network_model"), FeederFile(path)
        try:
            feeder, notes = import_feeder(file, phases=model == "three_phase")
        except InputError as error:
            if model == "linear" or not any(isinstance(own, Mesh) for own in error.problems):
                raise
            feeder, notes = import_feeder(file, meshed=True)
        outdated = NOTES_ON_BANDS if self.fields.get("voltage_limits") else ()
        return _logged(path, feeder, (note for note in notes if not note.startswith(outdated)))

    def _follow_prices(self) -> None:
        key = "wholesale_price"
        if not isinstance(self.fields.get(key), dict):
            return
        try:
            link = _PriceLink.parse(respelled(self.fields.pop(key), _PriceLink))
        except InputError as error:
            self.report(key, error)
            return
        if (horizon := horizon_in(self.fields)) is None:
            self.excused.add(key)  # `parse` reports the horizon's own faults.
            return
        self.fields[key] = self.follow(
            key,
            link.file,
            lambda path: read_wholesale_prices(path, horizon, link.location, link).prices,
        )

    def _follow_history(self) -> None:
        key = "utility_history"
        if isinstance(link := self.fields.get(key), str):
            read = partial(read_history, periods=horizon_in(self.fields))
            self.fields[key] = self.follow(key, link, read)
            if self.fields[key] is None:
                self.excused.add("risk_level")

    def _read_offers(self, key: str, path: Path) -> list[dict[str, Any]]:
        offers = read_offers(path, horizon_in(self.fields))
        if key not in offers:
            raise InputError(f"is no table of {key}: only bids for access have a `direction`")
        return offers[key]

    def _take_forecast(self, path: Path) -> None:
        take_forecast(self.fields, path, horizon_in(self.fields))

    def follow(self, key: str, link: str, read: Callable[[Path], T]) -> T | None:
        """What a path relative to this file leads to; None if that is faulty."""
        target = linked_path(self._path, link)
        try:
            return read(target)
        except InputError as error:
            self.report(key, error, f"{key} {target}")
            return None

    def report(self, key: str, error: InputError, where: str = "") -> None:
        self._problems += (Problem(where or key, str(item)) for item in error.problems)
        self.excused.add(key)

    def parse(self) -> M:
        try:
            market = self._model.parse(self._data)
        except InputError as error:
            self._problems += (
                item
                for item in error.problems
                if item.where not in self.excused
                and not ("forecast" in self.excused and is_left_to_forecast(item))
            )
        if self._problems:
            raise InputError(self._problems, str(self._path))
        return market

    @contextmanager
    def blamed(self, key: str) -> Iterator[None]:
        """Raise a fault in fitting the two markets together as one of this key."""
        try:
            yield
        except InputError as error:
            problems = (Problem(key, str(item)) for item in error.problems)
            raise InputError(problems, str(self._path)) from None


def check_same_feeder(own: Feeder, other: Feeder, other_market: str) -> None:
    """Refuse two feeders that differ in more than order and remarks."""
    ours, theirs = _parts(own), _parts(other)
    names = sorted(ours.keys() | theirs.keys(), key=natural_order)
    if differing := [name for name in names if ours.get(name) != theirs.get(name)]:
        raise InputError(
            f"{other_market} is on a different feeder: they differ in {listed(differing, 5)}"
        )


def _parts(feeder: Feeder) -> dict[str, object]:
    named = {
        "buses": "bus",
        "elements": "element",
        "regulators": "regulator",
        "capacitors": "capacitor",
    }
    parts = feeder.model_dump(exclude={*named, "branches", *_REMARKS})
    for key, what in named.items():
        parts |= {
            f"{what} {own.id}": own.model_dump(exclude=_REMARKS) for own in getattr(feeder, key)
        }
    for branch in feeder.branches:
        figures = branch.model_dump(exclude={"from_bus", "to_bus"})
        parts[f"branch {branch.id}"] = {branch.from_bus, branch.to_bus}, figures
    return parts
