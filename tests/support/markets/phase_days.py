"""Small days on a feeder with phases, and on one with a loop."""

from feedermarket.dayahead.case import Case
from feedermarket.examples import load_example
from tests.support.markets.small_markets import flexible_load, generator, load, market


def on_phases(*more, **fields):
    """The example's circuit. The farm's line is cut to 25 A, so its diesel sets the price there."""
    units = (
        load("dairy", 0.5, bus="farm", q_ratio=0.1),
        generator("diesel", 1, 70, bus="farm"),
        load("town", 0.3, bus="village", phases="a"),
        flexible_load("pumps", 2, 45, bus="village", phases="a", q_ratio=0.3),
        load("home", 0.01, bus="houses", phases="a"),
        load("mill", 0.2, bus="mill"),
    )
    feeder = load_example("phases12").feeder.model_dump()
    next(line for line in feeder["elements"] if line["id"] == "farm")["max_amps"] = 25
    return market(*units, *more, feeder=feeder, network_model="three_phase", **fields)


def ring(**feeder):
    """Three like lines and 3 MW at bus 1. Line 1 carries two thirds of the import, up to 1 MVA."""
    units = load("town", 3), generator("gas", 3, 50)
    data = market(*units, buses=3, line={"max_mva": 1}, network_model="ac").model_dump()
    data["feeder"]["branches"] += ({"id": "tie", "from": "0", "to": "2", "r_pu": 1, "x_pu": 1},)
    for branch in data["feeder"]["branches"]:
        branch.update(r_pu=0, x_pu=1e-3)
    return Case.parse(data | {"feeder": data["feeder"] | feeder})
