"""Bids that are read together come out as each does alone."""

import math
import random

import pytest

from feedermarket.api.records import MarketTerms
from feedermarket.api.v1.bids_pb2 import Bid
from feedermarket_services.bids.batches import read_batch
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.carrying import series_in
from tests.support import elm

LIMITS = {"price_floor": -100, "price_cap": 1000}
HOURS = {"start": elm.START, "period_minutes": 60, "periods": 2}
ACCESS = {"power_factor": 1, "operator_cost": {"linear": 2, "quadratic": 0}}
DAY = elm.terms("day", "elm", **LIMITS)
AUCTION = MarketTerms(id="sale", feeder_id="elm", auction=HOURS | ACCESS, **LIMITS)


def sound_bid(rng, kind):
    def series(low, high):
        one, other = (rng.uniform(low, high) for _ in range(2))
        return {"constant": one} if rng.random() < 0.6 else {"by_period": [one, other]}

    def blocks(*prices):
        return [{"mw": series(0, 1), "price": series(price, price + 5)} for price in prices]

    own = {"participant": rng.choice("ab"), "bus": rng.choice("123")}
    if kind == "access":
        return Bid(access=own | {"direction": "injection", "blocks": blocks(20, 10)})
    reserve = {"mw": series(0, 1), "price": series(30, 40)}
    store = {key: series(1, 2) for key in ("charge_mw", "discharge_mw", "capacity_mwh")}
    fields = {
        "generator": {"blocks": blocks(10, 20), "reserve_increase": reserve},
        "flexible_load": {"blocks": blocks(20, 10)},
        "fixed_load": {"mw": series(0, 1), "shed_cost": series(500, 600)},
        "renewable": {
            "forecast_mw": series(0, 1),
            "sigma_mw": series(0, 0.1),
            "capacity_mw": series(1, 2),
        },
        "storage": store | {"initial_mwh": 0.5},
    }[kind]
    own |= {"id": f"unit-{rng.random()}", "q_ratio": rng.random(), "kind": kind}
    return Bid(resource=own | fields)


def spoil(rng, bid):
    offer = getattr(bid, bid.WhichOneof("kind"))
    _, series = rng.choice(list(series_in(offer)))
    figure = rng.choice([-1, -200, 0, 1.5, 15, 2000, 1e10, math.nan, math.inf])
    match rng.randrange(10):
        case 0:
            series.by_period.append(1)
        case 1:
            series.Clear()
        case 2:
            offer.blocks.add()
        case 3:
            name = rng.choice(["participant", "bus", "phases", *["id"] * bid.HasField("resource")])
            setattr(offer, name, rng.choice(["", " ", "a\n", "x" * 201]))
        case 4:
            bid.resource.q_ratio = figure
        case 5:
            bid.resource.ramp_down_mw_per_hour, bid.resource.initial_mw = 0.1, 1.5
        case 6:
            series.constant = figure
        case _:
            series.Clear()
            series.by_period[:] = rng.sample([figure, 1], 2)


def findings(new, periods=2):
    size_mw = list(new.size_mw) * (periods if len(new.size_mw) == 1 else 1)
    return new._replace(problems=list(new.problems), size_mw=size_mw, bid=None)


@pytest.mark.parametrize(
    "kind", ["generator", "flexible_load", "fixed_load", "renewable", "storage", "access"]
)
def test_a_batch_has_the_faults_and_sizes_of_its_bids(kind):
    rng, terms = random.Random(kind), AUCTION if kind == "access" else DAY
    read_alone = KINDS[terms.kind].read_submission
    for spoilt in [0, *[1] * 60]:
        bids = [sound_bid(rng, kind) for _ in range(4 if spoilt else 140)]
        for bid in rng.sample(bids, spoilt):
            spoil(rng, bid)
        sent = [bid.SerializeToString() for bid in bids]
        together = list(read_batch(bids, terms))
        assert [new.bid.SerializeToString() for new in together] == sent
        alone = [read_alone(index, bid, terms) for index, bid in enumerate(bids)]
        assert list(map(findings, together)) == list(map(findings, alone))
        assert spoilt or not any(new.problems for new in together)


def test_sound_bids_of_one_shape_are_checked_once(monkeypatch):
    kind, rng, calls = KINDS["day_ahead"], random.Random(1), []
    read = kind.read_submission
    monkeypatch.setattr(kind, "read_submission", lambda *given: calls.append(1) or read(*given))
    assert len(list(read_batch([sound_bid(rng, "generator") for _ in range(50)], DAY))) == 50
    # Those that have a list, and those that have only constants.
    assert len(calls) <= 2
