"""Each publisher's shape and traps."""

import csv
import io
import re
import zipfile
from datetime import UTC, date, datetime, timedelta

import pytest

from feedermarket.formats.iso import content, markup
from feedermarket.formats.iso.bidding_zones import EIC_CODES
from tests.support.files import price_files as files
from tests.support.files.price_files import (
    AUTUMN,
    HOUR,
    SPRING,
    SUMMER,
    WRITERS,
    hours,
    price,
    zipped,
)
from tests.support.files.workbooks import workbook

TABLES = [writer for writer in WRITERS if writer.__name__.endswith("csv")]
MIDNIGHT = datetime(2025, 7, 14, 22, tzinfo=UTC)


def expected(writer, day):
    return tuple((utc, utc + HOUR, price(n)) for n, utc, _ in hours(day, WRITERS[writer]))


def cells(text):
    return list(csv.reader(io.StringIO(text), skipinitialspace=True))


def prices(series):
    return [interval.price for interval in series.intervals]


@pytest.mark.parametrize("writer", WRITERS)
def test_every_hour_of_long_short_and_ordinary_days(read, writer):
    for day in (SUMMER, AUTUMN, SPRING, date(2025, 10, 26), date(2025, 3, 30)):
        assert read(writer(day)).intervals == expected(writer, day)
    assert read(zipped({"a": writer(AUTUMN)}), "hub").intervals == expected(writer, AUTUMN)
    currency = {files.entsoe_xml: "EUR", files.plain_csv: ""}.get(writer, "USD")
    assert read(writer(SUMMER)).currency == currency


@pytest.mark.parametrize("writer", TABLES)
def test_a_table_that_a_spreadsheet_saved_again(read, writer, tmp_path):
    def european(cell):
        cell = re.sub(r"^(\d+)/(\d+)/(\d+)", r"\2.\1.\3", cell)
        return cell.replace(".", ",") if re.fullmatch(r"-?\d*\.\d+", cell) else cell

    rows, right = cells(writer(SUMMER)), expected(writer, SUMMER)
    text = "\n".join(";".join(map(european, row)).upper() for row in rows)
    assert read(text.replace("_", " ").encode("utf-16")).intervals == right
    workbook(tmp_path / "book.xlsx", {"Prices": rows})
    book = (tmp_path / "book.xlsx").read_bytes()
    assert read(book).intervals == right
    assert read(zipped({"book.xlsx": book}, zipfile.ZIP_STORED)).intervals == right


@pytest.mark.parametrize("last_hour", ["24:00:00", "0:00", "12:00:00 AM", "24"])
def test_ercots_last_hour_as_spreadsheets_show_it(read, last_hour):
    text = files.ercot_csv(SUMMER).replace("24:00", last_hour).replace("07/15/2025", "7/15/25")
    assert read(text).intervals == expected(files.ercot_csv, SUMMER)


def test_the_spring_hour_may_be_numbered_by_its_end(read):
    text = files.isone_csv(SPRING).replace('"02"', '"03"')
    assert read(text).intervals == expected(files.isone_csv, SPRING)


@pytest.mark.parametrize(
    ("writer", "old", "new", "message"),
    [
        (files.miso_csv, "11/02/2025", "02.11.2025", "row 2: '02.11.2025' is ambiguous"),
        (files.miso_csv, "11/02/2025", "", "lost the title row"),
        (files.miso_csv, "LMP,-3.75", "LMP,", "row 7, column HE 1: is blank"),
        (files.pjm_csv, "11/2/2025", "2/11/2025", "were day and month swapped"),
        (files.pjm_csv, "beginning_utc", "x", "no column 'datetime_beginning_utc'"),
        (files.pjm_csv, "9.5,-1.25,True", "9.5,-1.25,False", "no price from 2025-11-02T05:00:00Z"),
        (
            files.pjm_csv,
            "False,1",
            "True,2",
            "row 3: gives -2.75 for 2025-11-02T04:00:00Z, but row 2",
        ),
        (files.ercot_csv, ",Y", ",N", "keep one"),
        (files.ercot_csv, "-3.75,N", "-3.75,Y", "the clocks do not go back"),
        (files.nyiso_csv, " 00:00", " 00:05", "five-minute"),
        (files.isone_json, "-3.75", "null", "record 1, LmpTotal: is blank"),
        (files.caiso_csv, ",LMP,", ",MCC,", "only their components"),
        (files.entsoe_xml, "A44", "A65", "prices are A44"),
        (files.entsoe_xml, "MWH", "KWH", "per MWH"),
        (files.entsoe_xml, "<position>24<", "<position>25<", "position must be from 1 to 24"),
        (files.plain_csv, "-04:00", "", "needs an offset"),
        (files.plain_csv, "00:00:00-04:00,60", "00:00:00-04:00,90", "row 3: overlaps"),
    ],
)
def test_refusals_name_their_cause(refusal, writer, old, new, message):
    assert message in refusal(writer(AUTUMN).replace(old, new))


def test_error_replies_are_quoted(refusal):
    assert "error 1001: Bad name" in refusal(zipped({"e": files.caiso_error(1001, "Bad name")}))
    assert "No matching data" in refusal(files.entsoe_acknowledgement("No matching data"))
    assert "rowCount: needed" in refusal('{"errors": [{"field": "rowCount", "message": "needed"}]}')
    assert "none of the known price formats: CAISO, ENTSO-E" in refusal("a,b\n1,2\n")


def test_the_latest_version_holds_and_repeats_are_dropped(read):
    text = files.pjm_csv(AUTUMN)
    assert read(text.replace("row_is_current", "x")).intervals == expected(files.pjm_csv, AUTUMN)
    assert read(text + text).intervals == expected(files.pjm_csv, AUTUMN)


def test_nyisos_order_matters_only_when_the_clocks_go_back(read, refusal):
    def backwards(day):
        header, *rows = files.nyiso_csv(day).splitlines()
        return "\n".join([header, *reversed(rows)])

    assert read(backwards(SUMMER)).intervals == expected(files.nyiso_csv, SUMMER)
    assert "out of order" in refusal(backwards(AUTUMN))


def test_locations(read, refusal):
    text = files.pjm_csv(SUMMER)
    assert read(text, "8").intervals[0].price == price(0) + 100
    assert refusal(text, None).endswith("holds 2 locations; name one: HUB (7), OTHER (8)")
    assert refusal(text, "othr").endswith("near matches: OTHER (8)")
    assert refusal(text.replace("OTHER", "HUB")).endswith("the id of one: HUB (7), HUB (8)")


def test_an_omitted_point_repeats_only_in_curve_type_a03(read, refusal):
    def document(curve, points):
        return files.entsoe_document(files.entsoe_series(MIDNIGHT, 15, 5, points, curve=curve))

    assert prices(read(document("A03", {3: -2, 1: 5}), "BE")) == [5, 5, -2, -2, -2]
    assert "no price from 2025-07-14T22:15:00Z" in refusal(document("A01", {1: 5, 3: 2}), "BE")
    # No neighbour shows these gaps, but the Period's own span does.
    assert "no price from 2025-07-14T22:00:00Z" in refusal(document("A03", {2: 5}), "BE")
    assert "no price from 2025-07-14T22:15:00Z" in refusal(document("A01", {1: 5}), "BE")


@pytest.mark.parametrize(
    ("start", "sequence", "main", "other", "second"),
    [
        (MIDNIGHT, "2", [10], "BE/2", [20] * 4),
        (MIDNIGHT, "", [10], "BE/15min", [20] * 4),
        (MIDNIGHT + timedelta(100), "", [20] * 4, "BE/60min", [10]),
    ],
)
def test_a_second_auction_is_never_mixed_in(read, caplog, start, sequence, main, other, second):
    text = files.entsoe_document(
        files.entsoe_series(start, 15, 4, {1: 20}, sequence=sequence),
        files.entsoe_series(start, 60, 1, {1: 10}),
    )
    assert prices(read(text, None)) == prices(read(text, files.BELGIUM)) == main
    assert other in caplog.text
    assert prices(read(text, other)) == second


def test_currencies_are_never_mixed(read, refusal):
    euros = files.entsoe_series(MIDNIGHT, 60, 1, {1: 10})
    zloty = files.entsoe_series(MIDNIGHT + HOUR, 60, 1, {1: 43}, currency="PLN")
    assert "BE/EUR" in refusal(files.entsoe_document(euros, zloty), "BE")
    assert read(files.entsoe_document(euros, zloty), "BE/PLN").currency == "PLN"
    both = zipped({"a": files.entsoe_document(euros), "b": files.entsoe_document(zloty)})
    assert "mixes prices in EUR and PLN" in refusal(both, "BE")


def test_every_zone_code_has_its_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for code in EIC_CODES.values():
        total = sum(alphabet.index(c) * (16 - at) for at, c in enumerate(code[:15]))
        assert alphabet[36 - (total - 1) % 37] == code[15], code


def test_a_zip_of_days_is_one_series(read, refusal):
    first, second, third = (files.nyiso_csv(AUTUMN + timedelta(n)) for n in range(3))
    archive = zipped({"b": second, "a.zip": zipped({"a": first}), "__MACOSX/._b": "\0"})
    assert len(read(archive).intervals) == 49
    assert "no price from 2025-11-03T05:00:00Z" in refusal(zipped({"a": first, "c": third}))
    assert "b, row 2: gives" in refusal(zipped({"a": first, "b": first.replace("-3.75", "4")}))
    assert "NYISO and PJM" in refusal(zipped({"a": first, "b": files.pjm_csv(AUTUMN)}))


def test_limits(refusal, monkeypatch):
    assert "limit of 32 levels" in refusal("<a>" * 100_000)
    assert "DOCTYPE" in refusal('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    assert "nests archives" in refusal(zipped({"a": zipped({"b": zipped({"c": "d"})})}))
    assert "1,000 files" in refusal(zipped(dict.fromkeys(map(str, range(1001)), "")))
    endless = files.entsoe_series(MIDNIGHT, 1, 10**7, {1: 5})
    assert "500,000 intervals" in refusal(files.entsoe_document(endless))
    monkeypatch.setattr(markup, "MAX_ELEMENTS", 10)
    assert "10 elements" in refusal(files.caiso_xml(SUMMER))
    monkeypatch.setattr(content, "MAX_BYTES", 2**20)
    half = zipped({"b": " " * 600_000})
    assert "limit of 1 MB" in refusal(zipped({"a": half, "b": half + b" " * 600_000}))
