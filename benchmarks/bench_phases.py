"""Days cleared phase by phase on the IEEE circuits, and held against OpenDSS.

The circuits are not shipped. `IEEE_CIRCUITS` names OpenDSS's folder IEEETestCases.
"""

import json
import os
from pathlib import Path

import numpy as np

from benchmarks import baseline
from benchmarks.examples import run_on
from benchmarks.measure import in_fresh_process, print_table, run_peer, timed
from benchmarks.phase_cases import busy_day
from feedermarket import Case, DayResult, Scenarios, clear, import_feeder, settle
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.worker import use_one_thread
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load
from tests.support.markets.circuits import OpenDss

_MASTERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 123": "123Bus/IEEE123Master.dss",
    "IEEE 8500": "8500-Node/Master-unbal.dss",
}
_UNSEEN = 20
_BAND_PU, _SITE_MW = (0.95, 1.06), 0.4


def run():
    if not (folder := os.environ.get("IEEE_CIRCUITS")):
        print(f"\nPhases: skipped. {__doc__.splitlines()[-1]}")
        return
    masters = {name: Path(folder, own).resolve() for name, own in _MASTERS.items()}
    feeders = {name: import_feeder(path, phases=True).feeder for name, path in masters.items()}
    print_table(
        "The power flow at nominal load, at OpenDSS's taps",
        ("Circuit", "Voltages", "Worst gap from OpenDSS"),
        (_power_flow(name, masters[name], feeders[name]) for name in masters),
    )
    document = json.loads(Path(__file__).with_name("phases123.json").read_text())
    small, large = (
        Case.parse(document | {"feeder": feeders["IEEE 123"]}),
        busy_day(feeders["IEEE 8500"]),
    )
    b, days = baseline.measured().seconds, [run_on("clear", case) for case in (small, large)]
    print_table(
        "Certified days, two cores",
        ("Work", "Target", "Measured", "Met"),
        [
            _day("`phases123`", days[0], b, 1),
            _day(f"IEEE 8500, {len(large.resources):,} resources", days[1], b, 10),
        ],
    )
    results = [DayResult.parse(day.result) for day in days]
    print_table(
        "Replayed in OpenDSS",
        (
            "What",
            "Profiles",
            "Over 0.0001 pu outside",
            "Worst",
            "Highest loading",
            "Taps moved in",
            "Losses missed",
        ),
        [
            *_replays("`phases123`", small, results[0], masters["IEEE 123"]),
            _unseen(small, results[0], masters["IEEE 123"]),
            *_replays("IEEE 8500", large, results[1], masters["IEEE 8500"]),
        ],
    )
    print_table(
        "A certain period of IEEE 123 at fixed taps, beside distopf 1.0.2; one core, imports aside",
        ("Tool", "Time", "Solar hosted", "Worst voltage error", "In OpenDSS, outside the band by"),
        _beside_distopf(masters["IEEE 123"], feeders["IEEE 123"]),
    )


def _power_flow(name, master, feeder):
    network, theirs = network_of(feeder), OpenDss(master).voltages_pu(feeder)
    state = network.power_flow(*-nominal_load(feeder, network.places)).at(0)
    ours = network.places.voltages(network.voltage_pu(state))["phase_voltage_pu"]
    return name, f"{len(theirs):,}", f"{_worst_gap(ours, theirs):.0e} pu"


def _worst_gap(by_bus, theirs):
    return max(
        abs(by_bus[bus][phase] - pu)
        for (bus, phase), pu in theirs.items()
        if phase in by_bus.get(bus, ())
    )


def _day(work, day, b, most):
    gap = day.result["certificate"]["relative_gap"]
    binding = max(len(period["binding_limits"]) for period in day.result["periods"])
    measured = f"{gap:.3%} in {day.seconds / b:.2f} B ({day.seconds:.0f} s), {day.peak_mb:.0f} MB"
    is_met = day.seconds <= most * b and day.peak_mb < 4000
    return work, f"within {most} B", f"{measured}; up to {binding} limits bind", is_met


def _observed(engine, feeder, period):
    has_moved = not np.allclose(
        list(engine.taps(feeder).values()), [period.taps[r.id] for r in feeder.regulators]
    )
    unbought = abs(engine.intake_mw - period.position_mw) / engine.losses_mw
    return engine.outside_pu(feeder), engine.loading(feeder), has_moved, unbought


def _row(what, observed, *, is_schedule):
    outside_pu, loading, has_moved, unbought = np.array(observed).T
    return (
        *(what, len(observed), f"{(outside_pu > 1e-4).mean():.1%}", f"{outside_pu.max():+.6f} pu"),
        *(f"{loading.max():.2%}", f"{has_moved.mean():.0%}", f"{unbought.max():.2%}" * is_schedule),
    )


def _replays(name, case, result, master):
    engine = OpenDss(master)
    for controls, how in (False, "at the published taps"), (True, "its controls acting"):
        observed = [
            _observed(engine.replay(case, p, controls=controls), case.feeder, p)
            for p in result.periods
        ]
        yield _row(f"{name}, the schedule, {how}", observed, is_schedule=True)


def _unseen(case, result, master):
    """Fresh days, each balanced as `settle` balances its meters."""
    periods, engine, observed = (
        [Period.of(case, t) for t in range(case.periods)],
        OpenDss(master),
        [],
    )
    samples = [period.distribution.sample(Draw(seed=(99,), size=_UNSEEN)) for period in periods]
    sites = [unit.id for unit in periods[0].uncertain]
    for day in range(_UNSEEN):
        metered = Scenarios(sites=sites, output_mw=[own[day % len(own)][None] for own in samples])
        for period, cleared, settled in zip(
            periods, result.periods, settle(case, result, metered).periods, strict=True
        ):
            if not period.distribution.is_certain:
                done = ((k, k.sign * settled.deliveries[k.id].energy_mw) for k in case.resources)
                engine.set_power(case.feeder, ((k, mw * complex(1, k.q_ratio)) for k, mw in done))
                engine.set_positions(case.feeder, cleared.taps, cleared.capacitors).solve(
                    controls=True
                )
                observed.append(_observed(engine, case.feeder, cleared))
    return _row("`phases123`, unseen scenarios, its controls acting", observed, is_schedule=False)


def _beside_distopf(master, feeder):
    """Both host the most solar at every sixth single-phase load. Loads are at constant power."""
    sites = [own for own in feeder.loads if len(own.phases) == 1][::6]
    sites = list({own.bus: own for own in sites}.values())
    loads = [(own, -complex(own.mw, own.mvar)) for own in feeder.loads]
    terms = [
        {"kind": "fixed_load", "mw": -mva.real, "q_ratio": mva.imag / mva.real} for _, mva in loads
    ]
    terms += [{"kind": "generator", "blocks": [{"mw": _SITE_MW, "price": 0}]}] * len(sites)
    resources = [
        {"id": n, "participant": "p", **own.model_dump(exclude={"mw", "mvar"}), **terms[n]}
        for n, own in enumerate([*feeder.loads, *sites])
    ]
    elements = tuple(own.model_copy(update={"max_amps": None}) for own in feeder.elements)
    case = Case.parse(
        {
            "start": "2026-07-01T12:00:00Z",
            "period_minutes": 60,
            "periods": 1,
            "resources": resources,
        }
        | {
            "network_model": "three_phase",
            "wholesale_price": 30,
            "shed_cost": 1000,
            "spill_cost": 0,
        }
        | {"feeder": feeder.model_copy(update={"regulators": (), "elements": elements})}
        | {"voltage_limits": {"min_pu": _BAND_PU[0], "max_pu": _BAND_PU[1]}, "export_limit_mw": 99}
    )
    seconds, period = in_fresh_process(_clear_alone, case)
    output_mw = [period.awards[unit.id].energy_mw for unit in case.resources[len(loads) :]]
    ours = {"seconds": seconds, "output_mw": output_mw, "voltages": period.phase_voltage_pu}
    outputs = {own.id: own.terminals[1] for own in feeder.elements if len(own.terminals) > 1}
    job = {
        "master": str(master),
        "band": _BAND_PU,
        "taps": [
            (outputs[own.id].bus, "abc"[node - 1], own.tap)
            for own in feeder.regulators
            for node in outputs[own.id].nodes
            if node
        ],
        "sites": [(own.bus, own.phases, _SITE_MW) for own in sites],
    }
    theirs = run_peer("distopf==1.0.2", "distopf_period.py", json.dumps(job))
    for tool, answer in (
        ("Feedermarket, to prices and statements", ours),
        ("distopf, LinDistFlow", theirs),
    ):
        engine, output = OpenDss(master), list(zip(sites, answer["output_mw"], strict=True))
        engine.set_power(feeder, output + loads * (answer is ours))
        if answer is theirs:  # It takes each load as the script states it, not as it was solved.
            engine.run("batchedit load..* enabled=yes model=1 vminpu=0.5 vmaxpu=1.5")
        true_pu = engine.solve(controls=False).voltages_pu(feeder)
        yield (
            *(tool, f"{answer['seconds']:.2f} s", f"{sum(answer['output_mw']):.2f} MW"),
            f"{_worst_gap(answer['voltages'], true_pu):.1e} pu",
            f"{engine.outside_pu(case.feeder):+.6f} pu",
        )


def _clear_alone(case):
    """The quickest of three, as for distopf."""
    use_one_thread()
    runs = [timed(clear, case) for _ in range(3)]
    return min(seconds for seconds, _ in runs), runs[0][1].periods[0]
