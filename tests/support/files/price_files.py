"""Synthetic price files in each publisher's shape.

Each writer takes a local day. At the location HUB the price of the day's hour `n`, counted from 0
in elapsed time, is `price(n)`; at OTHER it is 100 more.
"""

import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

HOUR = timedelta(hours=1)
EASTERN, CENTRAL = ZoneInfo("America/New_York"), ZoneInfo("America/Chicago")
PACIFIC, BRUSSELS = ZoneInfo("America/Los_Angeles"), ZoneInfo("Europe/Brussels")
AEST = timezone(10 * HOUR)
AUTUMN, SPRING, SUMMER = date(2025, 11, 2), date(2025, 3, 9), date(2025, 7, 15)
PLACES = (("HUB", 7, 0), ("OTHER", 8, 100))
BELGIUM = "10YBE----------2"


def price(hour):
    return 2.5 * hour - 3.75


def hours(day, zone):
    """Each hour's number, and its start in UTC and by the local clock."""
    start, end = (
        datetime.combine(d, time(), zone).astimezone(UTC) for d in (day, day + timedelta(1))
    )
    starts = [start + n * HOUR for n in range((end - start) // HOUR)]
    return [(n, utc, utc.astimezone(zone)) for n, utc in enumerate(starts)]


def _rows(day, zone):
    return [
        (utc, local, name, code, price(n) + more)
        for n, utc, local in hours(day, zone)
        for name, code, more in PLACES
    ]


def _lines(*lines):
    return "\r\n".join(lines) + "\r\n"


def pjm_csv(day):
    def us(t):
        return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:00:00 {'AP'[t.hour // 12]}M"

    return _lines(
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,"
        "system_energy_price_da,total_lmp_da,row_is_current,version_nbr",
        *(
            f"{us(utc)},{us(local)},{code},{name},9.5,{value + stale},{not stale},{2 - stale}"
            for utc, local, name, code, value in _rows(day, EASTERN)
            for stale in (0, 1)
        ),
    )


def pjm_items(day):
    return [
        {
            "datetime_beginning_utc": f"{utc:%Y-%m-%dT%H:%M:%S}",
            "pnode_id": code,
            "pnode_name": name,
            "total_lmp_da": value,
            "row_is_current": True,
        }
        for utc, _, name, code, value in _rows(day, EASTERN)
    ]


def pjm_json(day):
    return json.dumps({"items": pjm_items(day), "totalRows": len(pjm_items(day))})


def _caiso_rows(day):
    return [
        (f"{utc:%Y-%m-%dT%H:%M:%S}-00:00", f"{utc + HOUR:%Y-%m-%dT%H:%M:%S}-00:00", name, *part)
        for utc, _, name, _, value in reversed(_rows(day, PACIFIC))
        for part in (("MCE", "LMP_ENE_PRC", 9.5), ("LMP", "LMP_PRC", value))
    ]


def caiso_csv(day):
    header = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,NODE,LMP_TYPE,XML_DATA_ITEM,MW"
    return _lines(header, *(",".join(map(str, row)) for row in _caiso_rows(day)))


def _oasis(body):
    return f'<m:OASISReport xmlns:m="urn:oasis" xmlns="urn:oasis">\n{body}</m:OASISReport>'


def caiso_xml(day):
    return _oasis(
        "".join(
            f"<REPORT_DATA><DATA_ITEM>{item}</DATA_ITEM><RESOURCE_NAME>{name}</RESOURCE_NAME>"
            f"<INTERVAL_START_GMT>{start}</INTERVAL_START_GMT>"
            f"<INTERVAL_END_GMT>{end}</INTERVAL_END_GMT><VALUE>{value}</VALUE></REPORT_DATA>\n"
            for start, end, name, _, item, value in _caiso_rows(day)
        )
    )


def caiso_error(code, text):
    return _oasis(
        f"<m:ERROR><m:ERR_CODE>{code}</m:ERR_CODE><m:ERR_DESC>{text}</m:ERR_DESC></m:ERROR>"
    )


def nyiso_csv(day):
    rows = (f"{t:%m/%d/%Y %H:%M},{name},{code},{v}" for _, t, name, code, v in _rows(day, EASTERN))
    return _lines("Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows)


def miso_csv(day):
    return _lines(
        "Day Ahead Market ExPost LMPs",
        f"{day:%m/%d/%Y}",
        "",
        ",,,All Hours-Ending are Eastern Standard Time (EST)",
        "Node,Type,Value," + ",".join(f"HE {n + 1}" for n in range(24)),
        "HUB,Hub,MCC" + ",-.5" * 24,
        *(
            f"{name},Hub,LMP," + ",".join(str(price(n) + more) for n in range(24))
            for name, _, more in PLACES
        ),
    )


def _ercot_rows(day):
    # The flagged hour is listed before the one that it follows.
    rows = sorted(_rows(day, CENTRAL), key=lambda row: (row[1].hour, -row[1].fold))
    return [(f"{t.hour + 1:02}:00", name, value, bool(t.fold)) for _, t, name, _, value in rows]


def ercot_csv(day):
    rows = (f"{day:%m/%d/%Y},{h},{name}, {v},{'NY'[flag]}" for h, name, v, flag in _ercot_rows(day))
    return _lines("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", *rows)


def ercot_json(day):
    names = "deliveryDate", "hourEnding", "settlementPoint", "settlementPointPrice", "DSTFlag"
    data = [[str(day), *row] for row in _ercot_rows(day)]
    return json.dumps({"fields": [{"name": name} for name in names], "data": data})


def isone_csv(day):
    return _lines(
        '"C","A synthetic report"',
        '"H","Date","Hour Ending","Location ID","Location Name","Locational Marginal Price"',
        '"H","Date","HE","String","String","Number"',
        *(
            f'"D","{day:%m/%d/%Y}","{t.hour + 1:02}{"X" * t.fold}","{code}","{name}",{value}'
            for _, t, name, code, value in _rows(day, EASTERN)
        ),
        '"T","some lines"',
    )


def isone_json(day):
    items = [
        {
            "BeginDate": local.isoformat(timespec="milliseconds"),
            "Location": {"@LocId": str(code), "$": name},
            "LmpTotal": value,
        }
        for _, local, name, code, value in _rows(day, EASTERN)
    ]
    return json.dumps({"HourlyLmps": {"HourlyLmp": items}})


def entsoe_series(
    start, minutes, count, points, *, zone=BELGIUM, curve="A03", currency="EUR", sequence=""
):
    """`points` maps a position to its price."""
    tag = "classificationSequence_AttributeInstanceComponent.position"
    end = start + timedelta(minutes=minutes * count)
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID><{tag}>{sequence}</{tag}>"
        f"<currency_Unit.name>{currency}</currency_Unit.name><curveType>{curve}</curveType>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>\n<Period><timeInterval>"
        f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>\n"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{value}</price.amount></Point>\n"
            for at, value in points.items()
        )
        + "</Period></TimeSeries>"
    )


def entsoe_document(*series):
    root = "Publication_MarketDocument"
    return f'<?xml version="1.0"?><{root} xmlns="urn:x"><type>A44</type>{"".join(series)}</{root}>'


def entsoe_xml(day, zone="HUB"):
    spans = hours(day, BRUSSELS)
    points = {n + 1: price(n) for n, _, _ in spans}
    return entsoe_document(entsoe_series(spans[0][1], 60, len(spans), points, zone=zone))


def entsoe_acknowledgement(text):
    root = "Acknowledgement_MarketDocument"
    return f"<{root}><Reason><code>999</code><text>{text}</text></Reason></{root}>"


def entsoe_web_csv(day):
    """A range's end is on its own clock, so in spring one hour runs from 01:00 to 03:00."""
    return _lines(
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        *(
            f"{t:%d/%m/%Y %H:%M:%S} - {(utc + HOUR).astimezone(BRUSSELS):%d/%m/%Y %H:%M:%S},"
            f"BZN|{name},Without sequence,{value},"
            for utc, t, name, _, value in _rows(day, BRUSSELS)
        ),
    )


def _by_the_starts_clock(local):
    start = local.replace(tzinfo=None)
    return f"{start:%d.%m.%Y %H:%M}", f"{start + HOUR:%d.%m.%Y %H:%M}"


def entsoe_older_csv(day):
    rows = (
        f'"{" - ".join(_by_the_starts_clock(t))}","{price(n)}","EUR"'
        for n, _, t in hours(day, BRUSSELS)
    )
    return _lines('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|HUB"', *rows)


def smard_csv(day):
    rows = (
        ";".join([*_by_the_starts_clock(t), "-", f"{price(n):.2f}".replace(".", ",")])
        for n, _, t in hours(day, BRUSSELS)
    )
    zones = (f"{name} [€/MWh] Originalauflösungen" for name in ("DE/AT/LU", "HUB"))
    return _lines(";".join(["Datum von", "Datum bis", *zones]), *rows)


def aemo_csv(day):
    rows = (f"{name},{t + HOUR:%Y/%m/%d %H:%M:%S},900,{v}" for _, t, name, _, v in _rows(day, AEST))
    return _lines("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", *rows)


def _energinet_records(day):
    return [
        {"HourUTC": f"{utc:%Y-%m-%dT%H:%M:%S}", "PriceArea": name}
        | {"SpotPriceDKK": 7.5 * value, "SpotPriceEUR": value}
        for utc, _, name, _, value in reversed(_rows(day, BRUSSELS))
    ]


def energinet_csv(day):
    records = _energinet_records(day)
    return _lines(",".join(records[0]), *(",".join(map(str, own.values())) for own in records))


def energinet_json(day):
    return json.dumps({"records": _energinet_records(day)})


def plain_csv(day):
    rows = (f"{local.isoformat()},60,{price(n)}" for n, _, local in hours(day, EASTERN))
    return _lines("start,minutes,price", *rows)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


# Each writer, with the clock of its days.
WRITERS = {
    **dict.fromkeys((pjm_csv, pjm_json, nyiso_csv, isone_csv, isone_json, plain_csv), EASTERN),
    **dict.fromkeys((caiso_csv, caiso_xml), PACIFIC),
    **dict.fromkeys((ercot_csv, ercot_json), CENTRAL),
    miso_csv: timezone(-5 * HOUR),
    aemo_csv: AEST,
    **dict.fromkeys((entsoe_xml, entsoe_web_csv, entsoe_older_csv, smard_csv), BRUSSELS),
    **dict.fromkeys((energinet_csv, energinet_json), BRUSSELS),
}
