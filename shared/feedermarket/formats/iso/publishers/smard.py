"""SMARD, the Bundesnetzagentur's export: German local time, and a column for each bidding zone."""

import re
from collections.abc import Iterator
from datetime import datetime, time
from functools import partial
from zoneinfo import ZoneInfo

from feedermarket.formats.iso.clock import EUROPEAN, since_midnight
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.local_times import Stamped, quotes_between, quotes_by_step
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, has_price, priced, read_each
from feedermarket.formats.tables.headers import Column, fold

_GERMAN = ZoneInfo("Europe/Berlin")
# Each bidding zone's heading in German and in English.
_ZONES = {
    "DE-LU": ("Deutschland/Luxemburg", "Germany/Luxembourg"),
    "DE-AT-LU": ("DE/AT/LU", "Deutschland/Österreich/Luxemburg", "Germany/Austria/Luxembourg"),
    "AT": ("Österreich", "Austria"),
    "BE": ("Belgien", "Belgium"),
    "CH": ("Schweiz", "Switzerland"),
    "CZ": ("Tschechien", "Czech Republic"),
    "DK1": ("Dänemark 1", "Denmark 1"),
    "DK2": ("Dänemark 2", "Denmark 2"),
    "FR": ("Frankreich", "France"),
    "HU": ("Ungarn", "Hungary"),
    "IT-North": ("Italien (Nord)", "Northern Italy"),
    "NL": ("Niederlande", "Netherlands"),
    "NO2": ("Norwegen 2", "Norway 2"),
    "PL": ("Polen", "Poland"),
    "SE4": ("Schweden 4", "Sweden 4"),
    "SI": ("Slowenien", "Slovenia"),
}
_CODES = {fold(name): code for code, names in _ZONES.items() for name in names}
_PRICE = re.compile(r"(.+?) ?\[(?:€|Euro?)/MWh\].*", re.IGNORECASE)
_START = Column("Datum von", "Start date", "Datum", "Date")
_END = Column("Datum bis", "End date", optional=True)
# Older exports have the date and the time of day apart.
_TIME = Column("Anfang", "Uhrzeit", "Start", "Time of day", optional=True)


def _read(content: Content, options: PriceOptions) -> Listing | None:
    headings = filter(None, map(_PRICE.fullmatch, content.header(_PRICE)))
    columns = {Location(own[1], _CODES.get(fold(own[1]), "")): own[0] for own in headings}
    if not (
        any(place.code for place in columns) and any(map(content.has_columns, _START.spellings))
    ):
        return None
    prices = list(columns.values())
    table = content.table([_START, _END, _TIME, *prices])
    records = list(Sheet.of_table(table, prices, _START.name, EUROPEAN).records())
    return {
        place: partial(_quotes, records, column)
        for place, column in columns.items()
        if any(has_price(record, column) for record in records)
    }


def _quotes(records: list[Record], column: str) -> list[Quote]:
    sheet, records = records[0].sheet, priced(records, column)

    def stamped(record: Record) -> Iterator[Stamped]:
        if _TIME.name in sheet.at:
            midnight = datetime.combine(record.read(_START.name, sheet.dates.day), time())
            start = midnight + record.read(_TIME.name, since_midnight)
        else:
            start = record.read(_START.name, sheet.dates.wall_time)
        yield Stamped(record, start, record.number(column), "EUR")

    rows = read_each(records, stamped)
    if _END.name not in sheet.at:
        return quotes_by_step(rows, _GERMAN)
    ends = read_each(records, lambda record: [record.read(_END.name, sheet.dates.wall_time)])
    return quotes_between(rows, ends, _GERMAN)


PUBLISHER = Publisher("SMARD", _GERMAN, _read)
