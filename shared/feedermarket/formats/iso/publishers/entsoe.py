"""ENTSO-E's day-ahead prices: the publication document of type A44."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.iso.bidding_zones import zone_name
from feedermarket.formats.iso.clock import DAY, HOUR, MINUTE, Dates, stamp
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.markup import XmlElement
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Location, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, read_each
from feedermarket.formats.iso.zones import CENTRAL_EUROPEAN

# An omitted point stands for a price, so a small file can stand for very many.
MAX_INTERVALS = 500_000

# When the coupled auction went from hours to quarter-hours.
_QUARTER_HOURS_FROM = datetime(2025, 10, 1, tzinfo=CENTRAL_EUROPEAN)
_RESOLUTION = re.compile(r"PT([1-9]\d{0,2})([MH])", re.ASCII)
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


@dataclass(frozen=True)
class _Curve:
    """A `Period`, with what its `TimeSeries` says of it."""

    period: XmlElement
    start: datetime
    end: datetime
    step: timedelta
    # In curve type A03 a price holds until the next point. Otherwise each has its own.
    holds: bool
    currency: str
    zone: str
    # What sets it apart from the zone's coupled day-ahead auction.
    marks: tuple[str, ...]


def acknowledgement(content: Content) -> str | None:
    """The reason that ENTSO-E gives instead of prices; None for any other document."""
    if content.xml.name != "Acknowledgement_MarketDocument":
        return None
    return "; ".join(reason.value("text") for reason in content.xml.all("Reason"))[:500]


def _read(content: Content, options: PriceOptions) -> Listing | None:
    root, source = content.xml, content.source
    if (reason := acknowledgement(content)) is not None:
        raise InputError(f"holds no prices, but ENTSO-E's acknowledgement: {reason}", source)
    if not root.name.endswith("_MarketDocument"):
        return None
    if (kind := root.value("type")) != "A44":
        raise InputError(f"is an ENTSO-E document of type {kind!r:.20}; prices are A44", source)
    curves = [curve for series in root.all("TimeSeries") for curve in _curves(series, source)]
    if sum((curve.end - curve.start) // curve.step for curve in curves) > MAX_INTERVALS:
        raise InputError(f"spans more than the limit of {MAX_INTERVALS:,} intervals", source)
    return {place: partial(_quotes, group, source) for place, group in _by_series(curves).items()}


def _curves(series: XmlElement, source: str) -> Iterator[_Curve]:
    line = series.line
    try:
        zone, currency = series.value("in_Domain.mRID"), series.value("currency_Unit.name").upper()
        if not (zone and re.fullmatch("[A-Z]{3}", currency)):
            raise ValueError("a TimeSeries needs in_Domain.mRID and a currency_Unit.name")
        if (unit := series.value("price_Measure_Unit.name")).upper() != "MWH":
            raise ValueError(f"prices must be per MWH, not {unit!r:.20}")
        if (kind := series.value("curveType") or "A01") not in ("A01", "A03"):
            raise ValueError(f"curveType must be A01 or A03, not {kind!r:.20}")
        contract, sequence = series.value("contract_MarketAgreement.type"), series.value(_SEQUENCE)
        marks = tuple(mark for mark in (contract, sequence) if mark not in ("", "A01", "1"))
        for period in series.all("Period"):
            line = period.line
            start, end = (Dates().utc(period.value(name)) for name in ("start", "end"))
            if not (match := _RESOLUTION.fullmatch(text := period.value("resolution"))):
                raise ValueError(f"resolution must be like PT15M or PT60M, not {text!r:.20}")
            step = int(match[1]) * (HOUR if match[2] == "H" else MINUTE)
            if end <= start or (end - start) % step or step > DAY:
                raise ValueError(f"steps of {text} do not fill the Period's timeInterval")
            yield _Curve(period, start, end, step, kind == "A03", currency, zone, marks)
    except ValueError as error:
        raise InputError([Problem(f"line {line}", str(error))], source) from None


def _by_series(curves: list[_Curve]) -> dict[Location, list[_Curve]]:
    """Separate auctions in one zone are separate locations, such as DE-LU and DE-LU/2."""
    currencies = defaultdict[str, set[str]](set)
    steps = defaultdict[object, set[timedelta]](set)
    for curve in curves:
        currencies[curve.zone].add(curve.currency)
        steps[curve.zone, curve.marks, curve.currency, curve.start].add(curve.step)
    groups = defaultdict[Location, list[_Curve]](list)
    for curve in curves:
        marks = list(curve.marks)
        # Older documents give two auctions no sequence, and only the resolution tells them apart.
        coupled = HOUR if curve.start < _QUARTER_HOURS_FROM else 15 * MINUTE
        rivals = steps[curve.zone, curve.marks, curve.currency, curve.start]
        if curve.step != coupled and coupled in rivals:
            marks.append(f"{curve.step // MINUTE}min")
        tail = [*marks, curve.currency] if len(currencies[curve.zone]) > 1 else marks
        name, code = ("/".join([head, *tail]) for head in (zone_name(curve.zone), curve.zone))
        groups[Location(name, code, is_alternative=bool(marks))].append(curve)
    return groups


def _quotes(curves: list[_Curve], source: str) -> list[Quote]:
    return [quote for curve in curves for quote in _expand(curve, source)]


def _expand(curve: _Curve, source: str) -> list[Quote]:
    count = (curve.end - curve.start) // curve.step

    def quote(record: Record) -> Iterator[Quote]:
        position = record.number("position")
        if not (position.is_integer() and 1 <= position <= count):
            raise ValueError(f"position must be from 1 to {count}, not {position:g}")
        start = curve.start + (int(position) - 1) * curve.step
        price = record.number("price.amount")
        yield Quote(record.where, start, start + curve.step, price, curve.currency)

    sheet = Sheet.of_xml(source, curve.period.all("Point"), ("position", "price.amount"))
    quotes = read_each(sheet.records(), quote)
    given = {point.start: point for point in quotes}
    last = None
    for start in (curve.start + index * curve.step for index in range(count)):
        if start in given:
            last = given[start]
        elif last and curve.holds:
            quotes.append(replace(last, start=start, end=start + curve.step))
        else:
            # The Period claims this time, so a gap at either end of it is a gap too.
            message = f"no price from {stamp(start)} to {stamp(start + curve.step)}"
            raise InputError([Problem(f"line {curve.period.line}", message)], source)
    return quotes


PUBLISHER = Publisher("ENTSO-E", CENTRAL_EUROPEAN, _read)
