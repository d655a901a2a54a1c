"""Each publisher's shape and traps."""

import csv
import io
import re
import zipfile
from datetime import UTC, date, datetime, timedelta

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.iso import PriceOptions, content, markup, read_prices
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
    separator = ";" if ";" in text else ","
    return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def prices(series):
    return [interval.price for interval in series.intervals]


@pytest.mark.parametrize("writer", WRITERS)
def test_every_hour_of_long_short_and_ordinary_days(read, writer):
    for day in (SUMMER, AUTUMN, SPRING, date(2025, 10, 26), date(2025, 3, 30)):
        assert read(writer(day)).intervals == expected(writer, day)
    assert read(zipped({"a": writer(AUTUMN)}), "hub").intervals == expected(writer, AUTUMN)
    currency = "EUR" if WRITERS[writer] is files.BRUSSELS else "USD"
    currency = {files.aemo_csv: "AUD", files.plain_csv: ""}.get(writer, currency)
    assert read(writer(SUMMER)).currency == currency


@pytest.mark.parametrize("writer", TABLES)
def test_a_table_that_a_spreadsheet_saved_again(read, writer, tmp_path):
    def european(cell):
        cell = re.sub(r"^(\d\d?)/(\d+)/(\d+)(?!.* - )", r"\2.\1.\3", cell)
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
        (files.entsoe_web_csv, "CET/CEST", "BRT", "is exported in 'BRT'"),
        (files.entsoe_older_csv, '"-1.25"', '"n/e"', "no price from 2025-11-02T00:00:00Z"),
        (files.entsoe_older_csv, '"-1.25","EUR"', '"-1.25","PLN"', "mixes prices in EUR and PLN"),
        (files.smard_csv, ";-1,25", ";-", "no price from 2025-11-02T00:00:00Z"),
        (files.smard_csv, "DE/AT/LU", "Price", "none of the known price formats"),
        (files.aemo_csv, "HUB,2025/11/02 02", "X,2025/11/02 02", "no price from 2025-11-01T15:00"),
        (files.energinet_csv, "2025-11-0", "2025/11/x", "column HourUTC: must be a date"),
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
    assert "none of the known price formats: AEMO, CAISO" in refusal("a,b\n1,2\n")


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


def test_a_zone_with_only_its_second_auction_is_refused_as_such(read, refusal, caplog):
    second = files.entsoe_series(MIDNIGHT, 60, 2, {1: 20}, sequence="2")
    exported = files.entsoe_web_csv(SUMMER).replace("Without sequence", "Sequence Sequence 2")
    for text, zone in (files.entsoe_document(second), "BE"), (exported, "HUB"):
        assert f"only from a second auction; to read that, give the location {zone}/2" in (
            refusal(text, zone)
        )
    read(files.entsoe_document(second, files.entsoe_series(MIDNIGHT, 60, 1, {1: 10})), "BE")
    assert "From 2025-07-14T23:00:00Z to 2025-07-15T00:00:00Z there is only that" in caplog.text


@pytest.mark.parametrize(
    ("clock", "ranges", "start"),
    [
        ("UTC", ["00:00 - {} 00:15", "00:15 - {} 00:30"], "00:00"),
        ("EET/EEST", ["05:00 - {} 05:15", "05:15 - {} 05:30"], "03:00"),
        ("CET/CEST", ["02:00 (CET) - {} 02:15 (CET)", "02:45 (CEST) - {} 02:00 (CET)"], "00:45"),
    ],
)
def test_entsoes_exports_go_by_their_header_and_marks(read, clock, ranges, start):
    rows = ("{} ".join(["", text]).replace("{}", "26/10/2025") + ",5" for text in ranges)
    series = read("\n".join([f"MTU ({clock}),Day-ahead Price (EUR/MWh)", *rows]))
    assert series.start == datetime.fromisoformat(f"2025-10-26T{start}Z")
    assert [interval.minutes for interval in series.intervals] == [15, 15]


def test_entsoes_older_export_has_an_empty_row_for_the_hour_that_spring_skips(read):
    day, skipped = date(2025, 3, 30), '"30.03.2025 02:00 - 30.03.2025 03:00","",""\r\n'
    text = files.entsoe_older_csv(day).replace('"30.03.2025 03', skipped + '"30.03.2025 03')
    assert read(text).intervals == expected(files.entsoe_older_csv, day)


@pytest.mark.parametrize(
    "text",
    [
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions\n"
        "Jul 15, 2025 12:00 AM;Jul 15, 2025 1:00 AM;1,234.50\n"
        "Jul 15, 2025 1:00 AM;Jul 15, 2025 2:00 AM;-2.00",
        "Datum;Uhrzeit;Deutschland/Luxemburg[Euro/MWh]\n"
        "15.07.2025;00:00;1.234,50\n15.07.2025;01:00;-2",
    ],
)
def test_smard_in_english_and_in_its_older_shape(read, text):
    first, second = MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR
    assert read(text, "de-lu").intervals == ((MIDNIGHT, first, 1234.5), (first, second, -2))


def test_aemos_change_from_half_hours_to_five_minutes(read):
    change = datetime(2021, 10, 1, tzinfo=files.AEST)
    ends = [change + timedelta(minutes=m) for m in (*range(-1410, 0, 30), *range(0, 15, 5))]
    rows = (f"HUB,{end:%Y/%m/%d %H:%M:%S},1" for end in ends)
    series = read("\n".join(["REGION,SETTLEMENTDATE,RRP", *rows]))
    assert series.start == change - timedelta(1)
    assert [interval.minutes for interval in series.intervals] == [30] * 48 + [5] * 2


def test_energinets_quarter_hours_and_its_other_currency(saved):
    text = files.energinet_csv(SUMMER).replace("Hour", "Time").replace("Spot", "DayAhead")
    series = read_prices(saved(text), "HUB", PriceOptions(currency="dkk"))
    assert (series.currency, series.timezone) == ("DKK", "Europe/Copenhagen")
    assert series.intervals[0] == (MIDNIGHT, MIDNIGHT + HOUR / 4, 7.5 * price(0))


def test_ercots_yearly_workbook_has_a_sheet_for_each_month(tmp_path, caplog):
    days = {"Jan": date(2025, 1, 31), "Feb": date(2025, 2, 1), "Jul": SUMMER}
    sheets = {name: cells(files.ercot_csv(day)) for name, day in days.items()}
    sheets["Jul"] = cells(files.ercot_csv(SUMMER).replace("HUB", "Hub"))
    workbook(path := tmp_path / "year.xlsx", sheets | {"Notes": [["Synthetic"]]})
    right = [own for day in days.values() for own in expected(files.ercot_csv, day)]
    assert list(read_prices(path, "HUB").whole().intervals) == right
    assert "no price from 2025-02-02T06:00:00Z" in caplog.text
    assert list(read_prices(f"{path}#feb", "HUB").intervals) == right[24:48]
    with pytest.raises(InputError, match="has no sheet 'Mar', only Jan, Feb, Jul, Notes"):
        read_prices(f"{path}#Mar")
    del sheets["Feb"][5:7]
    workbook(path, sheets)
    with pytest.raises(InputError, match="no price from 2025-02-01T08:00:00Z"):
        read_prices(path, "HUB").whole()


@pytest.mark.parametrize(
    ("writer", "old", "new"),
    [
        (files.ercot_csv, "HUB", "hub"),
        (files.nyiso_csv, "HUB", ""),
        (files.energinet_csv, "HourUTC,PriceArea", "Hour Utc,Price_Area"),
        (files.entsoe_older_csv, "(CET/CEST)", "（CET/CEST）"),
        (files.plain_csv, "price\r\n", "price\r\n,,[EUR/MWh]\r\n"),
    ],
)
def test_one_spelling_or_an_added_row_changes_nothing(read, writer, old, new):
    text = writer(SUMMER).replace(old, new, 1) + "Total,1\r\n"
    assert read(text).intervals == expected(writer, SUMMER)


def test_a_row_of_units_that_is_not_read_is_not_passed_over(refusal):
    assert "row 2" in refusal(files.plain_csv(SUMMER).replace("price", "price\n,,ct/kWh"))


def test_rows_with_no_price_at_either_end_are_named(read, caplog):
    series = read(files.smard_csv(SUMMER).replace("-3,75", "-"))
    assert series.intervals == expected(files.smard_csv, SUMMER)[1:]
    assert "row 2 has no price" in caplog.text


def test_ercots_thousands(read):
    text = files.ercot_csv(SUMMER).replace(" -3.75", '"1,234.56"').replace(" -1.25", '"3,000"')
    assert prices(read(text))[:3] == [1234.56, 3000, 1.25]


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
