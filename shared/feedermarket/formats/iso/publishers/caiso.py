"""CAISO OASIS's LMP reports, as CSV or XML."""

from collections.abc import Iterator

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.content import Content
from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.quotes import Listing, Publisher, Quote
from feedermarket.formats.iso.records import Record, Sheet, listing
from feedermarket.formats.iso.zones import PACIFIC
from feedermarket.formats.tables.headers import Column

# The repeated hour is numbered 25 but falls third, so only the GMT times are read.
_CSV = "INTERVALSTARTTIME_GMT", "INTERVALENDTIME_GMT", "MW", "NODE", "LMP_TYPE"
_XML = "INTERVAL_START_GMT", "INTERVAL_END_GMT", "VALUE", "RESOURCE_NAME", "DATA_ITEM"


def refusal(content: Content) -> str:
    """What an error report says; empty for any other content."""
    return "; ".join(
        f"error {error.value('ERR_CODE')}: {error.value('ERR_DESC')}"
        for error in content.xml.all("ERROR")
    )[:500]


def is_report(content: Content) -> bool:
    """Whether it is in one of OASIS's forms, be it of prices or of an error."""
    return content.xml.name in ("OASISReport", "OASISMaster") or content.has_columns(_CSV[0])


def _read(content: Content, options: PriceOptions) -> Listing | None:
    if not is_report(content):
        return None
    if content.xml.name:
        if error := refusal(content):
            raise InputError(f"holds no prices, but CAISO's {error}", content.source)
        start, end, price, node, component = _XML
        sheet = Sheet.of_xml(content.source, content.xml.all("REPORT_DATA"), _XML)
    else:
        start, end, price, node, component = _CSV
        table = content.table([start, end, Column(price, "VALUE", "PRC"), node, component])
        sheet = Sheet.of_table(table, [price], start)

    def quote(record: Record) -> Iterator[Quote]:
        times = record.read(start, sheet.dates.utc), record.read(end, sheet.dates.utc)
        yield Quote(record.where, *times, record.number(price))

    # The other rows are the price's components.
    totals = (r for r in sheet.records() if r.text(component).upper() in ("LMP", "LMP_PRC"))
    return listing(totals, quote, node)


PUBLISHER = Publisher("CAISO", PACIFIC, _read)
