"""Fig. 3 of the auction: the access awarded and its prices, by bus."""

from collections import defaultdict

from feedermarket.access.auction import DIRECTIONS
from feedermarket.grid.places import Place
from feedermarket.numerics.tolerances import WATT_MW
from feedermarket.report.labels import Units
from feedermarket.study.auction.subject import AuctionSubject
from feedermarket.study.finding import Chart, Outcome, Row, span


def run(subject: AuctionSubject) -> Outcome:
    [sale] = subject.sell("access", [subject.auction])
    if sale.cleared is None:
        return Outcome([{"period": subject.number, "status": sale.status}], "Nothing is sold.")
    result = sale.cleared.result
    awards: defaultdict[Place, list[Row]] = defaultdict(list)
    for award in result.awards:
        held = award.model_dump(include={"participant", "injection_mw", "withdrawal_mw"})
        awards[result.place_of(award)].append(held)
    # Each bus, and then every other way in which access is bid for there.
    places = {bus: [result.place_of(Place(bus))] for bus in result.injection_price}
    for place in awards:
        places[place.bus] += [place] * (place not in places[place.bus])
    rows: list[Row] = [
        {key: value for key, value in place._asdict().items() if value}
        | {
            "injection_price": result.price_at(place, "injection"),
            "withdrawal_price": result.price_at(place, "withdrawal"),
            "voltage_bound": place.bus in result.voltage_bound_buses,
        }
        | award
        for own in places.values()
        for place in own
        for award in awards[place] or [{}]
    ]
    units, price_unit = subject.units, subject.units.access_price_unit
    summary = " ".join(_sold(rows, direction, units) for direction in DIRECTIONS)
    summary += f" Buses at a voltage limit: {', '.join(result.voltage_bound_buses) or 'none'}."
    charts = [
        Chart(
            f"Access for {direction}",
            "bus",
            "Bus",
            {f"{direction}_mw": ""},
            f"Access ({units.power_unit})",
            by="participant",
            kind="points",
        )
        for direction in DIRECTIONS
    ]
    prices = {f"{direction}_price": direction.capitalize() for direction in DIRECTIONS}
    charts.append(Chart("Prices", "bus", "Bus", prices, f"Price ({price_unit})", kind="points"))
    return Outcome(rows, summary, charts)


def _sold(rows: list[Row], direction: str, units: Units) -> str:
    """With the prices that are paid. Where nobody buys, one may be far higher."""
    size, price = f"{direction}_mw", f"{direction}_price"
    if not (sold := [row for row in rows if row.get(size, 0) >= WATT_MW]):
        return f"No {direction} is sold."
    return (
        f"{units.power(sum(row[size] for row in sold))} of {direction} is sold, at "
        f"{span(sold, price, units.money)} per MW and hour, dearest at bus "
        f"{max((row[price], row['bus']) for row in sold)[1]}."
    )
