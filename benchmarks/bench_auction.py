"""The access auction against problem (4), built with its dense matrix in Pyomo for HiGHS.

The baseline gets the same stepped bids, and its matrix once for the whole week, free of charge.
It runs hour by hour in one process.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.measure import print_table, run_command, timed
from feedermarket.access.auction import Auction
from feedermarket.access.bidding import bid_curve
from feedermarket.examples import load_auction, load_example
from feedermarket.formats.documents import write_document

HOURS = 168
# Prime to 24, so that the sample falls at every time of day.
SAMPLE_EVERY = 13
QP_SECONDS = 10
# Of the operator's cost at each bus, each way.
SEGMENTS = 20
# The same command with the program of a small auction: every bid, and each limit in full.
PLAIN_COMMAND = """
from feedermarket.access import program
from feedermarket_cli.main import main
program._MANY_PRODUCTS = float("inf")
main()
"""


def run():
    week = varied_week()
    cleared = _clear(week)
    matrix = dense_matrix(week)
    quadratic_seconds, quadratic = timed(solve_dense, week.period(12), *matrix, segments=None)
    outcome = "gave no optimum" if quadratic is None else "solved one hour"
    print(f"\nWith the quadratic cost as it is, HiGHS {outcome} in {quadratic_seconds:.1f} s.")
    print(
        f"The baseline cuts that cost into {SEGMENTS} segments, which makes (4) a linear program."
    )

    sample = range(0, HOURS, SAMPLE_EVERY)
    seconds, surplus = np.transpose([timed(solve_dense, week.period(t), *matrix) for t in sample])
    baseline = seconds.mean() * HOURS
    error = abs(surplus / [cleared.result["periods"][t]["surplus"] for t in sample] - 1).max()
    rows = [
        (
            f"{HOURS} different hours of `auction141`, two cores, whole process",
            "5 × faster than the baseline, same surplus",
            f"{baseline / cleared.seconds:.1f} × ({cleared.seconds:.1f} s against "
            f"{baseline:.0f} s, EXTRAPOLATED from {len(sample)} hours); "
            f"surpluses differ by at most {error:.0e}",
            bool(baseline >= 5 * cleared.seconds and error < 1e-3),
        ),
    ]
    print_table("Access auction", ("Work", "Target", "Measured", "Met"), rows)
    print_table(
        "One hour on the 1,197-bus feeder, with bids both ways at every bus; whole process",
        ("Bids", "Ours", "As a plain program", "Faster by", "Surpluses differ by"),
        [
            _large_row("Three aggregators' curves", large_hour()),
            _large_row("All equal, no quadratic cost", large_tie("linear")),
            _large_row("The same under `ac`", large_tie("ac")),
        ],
    )


def _large_row(name, auction):
    ours, plain = _clear(auction), _clear(auction, entry=("-c", PLAIN_COMMAND))
    return (
        name,
        *(f"{own.seconds:.1f} s, {own.peak_mb:.0f} MB" for own in (ours, plain)),
        f"{plain.seconds / ours.seconds:.1f} ×",
        f"{abs(ours.result['surplus'] - plain.result['surplus']):.0e}",
    )


def varied_week():
    """The paper's auction with synthetic sun, prices and costs that differ in every hour."""
    data, rng = load_auction("auction141").model_dump(exclude_none=True), np.random.default_rng(0)
    daylight = np.sin(np.pi * (np.arange(HOURS) % 24 - 6) / 12).clip(min=0)
    price = rng.uniform(20, 60, HOURS)
    for aggregator in data["aggregators"]:
        aggregator["generation_kw"] *= daylight * rng.uniform(0.7, 1.1, HOURS)
        aggregator["wholesale_price"] = price
    data["operator_cost"]["linear"] *= rng.uniform(0.8, 1.2, HOURS)
    return Auction.parse(data | {"periods": HOURS, "start": "2017-07-17T00:00:00-04:00"})


def large_hour():
    """The paper's first three aggregators, with ten households each at every bus of `day1197`."""
    data, feeder = load_auction("auction141").model_dump(), load_example("day1197").feeder
    buses = [bus.id for bus in feeder.buses if bus.id != feeder.substation]
    smaller = {"buses": buses, "households": 10, "max_access_mw": 0.01, "price_accuracy": 5}
    aggregators = [aggregator | smaller for aggregator in data["aggregators"][:3]]
    return Auction.parse(data | {"feeder": feeder, "aggregators": aggregators})


def large_tie(model):
    """In place of those aggregators, 10 kW at one price each way at every bus."""
    hour, blocks = large_hour(), [{"mw": 0.01, "price": 50}]
    bids = [
        {"participant": "all", "bus": bus, "direction": way, "blocks": blocks}
        for bus in hour.aggregators[0].buses
        for way in ("injection", "withdrawal")
    ]
    terms = {"network_model": model, "operator_cost": {"linear": 2, "quadratic": 0}}
    return Auction.parse(hour.model_dump() | terms | {"aggregators": [], "bids": bids})


def dense_matrix(auction):
    """A and its bounds (22), for a feeder with no shunts and a MW limit on every branch."""
    feeder = auction.feeder
    buses = [bus for bus in feeder.buses if bus.id != feeder.substation]
    incidence = [
        [(line.from_bus == bus.id) - (line.to_bus == bus.id) for line in feeder.branches]
        for bus in buses
    ]
    shift = np.linalg.inv(incidence).round()
    q_ratio = np.tan(np.arccos(auction.power_factor))
    drop = [2 * (line.r_pu + q_ratio * line.x_pu) / feeder.base_mva for line in feeder.branches]
    max_mw, source = np.array([b.max_mw for b in feeder.branches]), feeder.substation_voltage_pu**2
    return (
        [bus.id for bus in buses],
        np.vstack([shift, shift.T @ np.diag(drop) @ shift]),
        np.append(-max_mw, [bus.v_min_pu**2 - source for bus in buses]),
        np.append(max_mw, [bus.v_max_pu**2 - source for bus in buses]),
    )


def solve_dense(hour, buses, matrix, lower, upper, segments=SEGMENTS):
    """One hour's surplus, with its prices loaded; None if HiGHS finds no optimum."""
    steps = {(way, bus): [] for way in ("injection", "withdrawal") for bus in buses}
    for aggregator in hour.aggregators:
        curve = bid_curve(aggregator, 0, hour.period_hours)
        for bus in aggregator.buses:
            steps[curve.direction, bus] += zip(curve.mw.tolist(), curve.price.tolist(), strict=True)

    model, cost, surplus = pyo.ConcreteModel(), hour.operator_cost, []
    model.total = pyo.Var(list(steps))
    model.pieces, model.rows = pyo.VarList(), pyo.ConstraintList()

    def balance(total, pieces):
        """Make a total the sum of some (MW, price) pieces, and give their worth."""
        taken = [model.pieces.add() for _ in pieces]
        for variable, (mw, _) in zip(taken, pieces, strict=True):
            variable.bounds = 0, mw
        model.rows.add(total == pyo.quicksum(taken))
        return pyo.quicksum(price * mw for mw, (_, price) in zip(taken, pieces, strict=True))

    for product, bids in steps.items():
        total = model.total[product]
        surplus.append(balance(total, bids))
        if segments is None:
            surplus.append(-cost.linear * total - cost.quadratic * total**2 / 2)
        elif width := sum(mw for mw, _ in bids) / segments:
            slopes = [cost.linear + cost.quadratic * width * (n + 0.5) for n in range(segments)]
            surplus.append(-balance(total, [(width, slope) for slope in slopes]))
    model.surplus = pyo.Objective(expr=pyo.quicksum(surplus), sense=pyo.maximize)

    def greatest(row):
        return pyo.quicksum(
            abs(entry) * model.total["injection" if entry > 0 else "withdrawal", bus]
            for bus, entry in zip(buses, row.tolist(), strict=True)
            if entry
        )

    for row, low, high in zip(matrix, lower, upper, strict=True):
        model.rows.add(greatest(row) <= high)
        model.rows.add(greatest(-row) <= -low)

    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    options = {"time_limit": QP_SECONDS} if segments is None else {}
    found = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=options)
    if not pyo.check_optimal_termination(found):
        return None
    model.solutions.load_from(found)
    return pyo.value(model.surplus)


def _clear(auction, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "auction.json")
        write_document(path, auction.model_dump(mode="json"))
        return run_command("auction", path, "--workers", 2, **options)
