"""The nodal power flow and its rows, against OpenDSS and finite differences."""

import numpy as np
import pytest
from pytest import approx

from feedermarket import Feeder, InputError, check_feeder, import_feeder, load_example
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.v1 import grid_pb2
from feedermarket.grid.limits import Box
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load
from feedermarket.grid.steering import left_to_relays
from tests.support.markets.circuits import CIRCUITS, EXAMPLE, OpenDss, with_phases


@pytest.fixture(scope="module")
def circuits(tmp_path_factory):
    return {name: with_phases(tmp_path_factory.mktemp("circuit"), name) for name in CIRCUITS}


def voltages_pu(network, state):
    by_bus = network.places.voltages(network.voltage_pu(state))["phase_voltage_pu"]
    return {(bus, phase): pu for bus, own in by_bus.items() for phase, pu in own.items()}


@pytest.mark.parametrize("name", CIRCUITS)
def test_at_nominal_load_every_voltage_is_opendsss_own(circuits, name):
    path, feeder = circuits[name]
    network, engine = network_of(feeder), OpenDss(path)
    flow = network.power_flow(*-nominal_load(feeder, network.places))
    assert voltages_pu(network, flow.at(0)) == approx(engine.voltages_pu(feeder), abs=1e-6)
    assert flow.intake_mw[0] == approx(engine.intake_mw, abs=1e-6)
    assert check_feeder(feeder).highest_loading == approx(engine.loading(feeder), rel=1e-5)
    assert (
        0.85
        < min(engine.voltages_pu(feeder).values())
        < max(engine.voltages_pu(feeder).values())
        < 1.1
    )


@pytest.mark.parametrize("name", CIRCUITS)
def test_so_it_is_with_power_at_every_place_and_the_controls_anywhere(circuits, name):
    (path, feeder), rng = circuits[name], np.random.default_rng(1)
    network, kv = network_of(feeder), {bus.id: bus.kv for bus in feeder.buses}
    places, controls = network.places.all, network.controls
    mva = rng.normal(size=(len(places), 2)) @ [1, 0.5j] * [kv[p.bus] / 200 for p in places]
    positions = rng.integers(np.maximum(controls.least, -6), np.minimum(controls.most, 6) + 1) * 1.0
    flow = network.power_flow(mva.real, mva.imag, positions)
    engine = OpenDss(path).set_power(feeder, zip(places, mva.tolist(), strict=True))
    engine.set_positions(feeder, **controls.published(positions)).solve(controls=False)
    assert voltages_pu(network, flow.at(0)) == approx(engine.voltages_pu(feeder), abs=1e-6)
    assert flow.intake_mw[0] == approx(engine.intake_mw, abs=1e-6)


@pytest.mark.parametrize("name", CIRCUITS)
def test_rows_match_finite_differences(circuits, name):
    feeder, rng = circuits[name][1], np.random.default_rng(2)
    network = network_of(feeder)
    power = -nominal_load(feeder, network.places)
    flow = network.power_flow(*power)
    tangent, rows = network.tangent_at(flow.at(0)), np.arange(len(network.limits))
    assert tangent.excess(tangent.state(*power)) == approx(flow.excess[:, 0], abs=1e-7)

    move = rng.normal(size=power.shape) * 1e-5
    ends = network.power_flow(*np.stack([power + move, power - move], axis=-1))
    per_mw, per_mvar = tangent.sensitivity(rows)
    slopes = per_mw @ move[0] + per_mvar @ move[1]
    assert tangent.response(*move) == approx(slopes, abs=1e-10)
    # A flow's row has a kink where its two ends swap as the worse.
    assert ends.excess @ [0.5, -0.5] == approx(slopes, rel=2e-3, abs=2e-8)
    assert ends.intake_mw @ [0.5, -0.5] == approx(
        np.vdot(tangent.intake_sensitivity(), move), abs=1e-9
    )

    box = Box(-np.abs(move[0]), np.abs(move[1]), (1, 0.3))
    per_unit = per_mw + 0.3 * per_mvar
    worst = np.maximum(per_unit * box.low, per_unit * box.high).sum(axis=1)
    assert tangent.worst_response(box) == approx(worst, abs=1e-10)


@pytest.mark.parametrize("name", ["example", "delta", "delta-wye"])
@pytest.mark.parametrize("share", [-0.5, 0.2, 0.6, 1.3])
def test_relays_come_to_rest_where_opendsss_do(circuits, name, share):
    path, feeder = circuits[name]
    network = network_of(feeder)
    power = -share * nominal_load(feeder, network.places)
    [flow] = left_to_relays(network, *power[..., None], network.controls.stated)
    ours = network.controls.published(network.positions(flow.at(0)))
    loads = [(load, -share * complex(load.mw, load.mvar)) for load in feeder.loads]
    engine = OpenDss(path).set_power(feeder, loads).solve(controls=True)
    assert ours["capacitors"] == engine.capacitors(feeder)
    assert ours["taps"] == approx(engine.taps(feeder), abs=0.0063)
    engine.set_positions(feeder, **ours).solve(controls=True)
    assert ours == {"taps": approx(engine.taps(feeder)), "capacitors": engine.capacitors(feeder)}


def test_a_step_has_the_effect_that_is_predicted(circuits):
    feeder = circuits["example"][1]
    network = network_of(feeder)
    power, stated = -nominal_load(feeder, network.places), network.controls.stated
    flow = network.power_flow(*power)
    predicted = network.step_effects(flow.at(0)).rows
    for control, step in enumerate(np.eye(len(stated))):
        change = (flow.excess - network.power_flow(*power, stated - step).excess)[:, 0]
        for rows, error in (network.is_voltage, 0.03), (~network.is_voltage, 0.3):
            size = np.abs(predicted[rows, control]).max()
            # A capacitor moves a flow by so much that its row's curvature shows.
            if control < len(feeder.regulators) or rows is network.is_voltage:
                assert change[rows] == approx(predicted[rows, control], abs=error * size)


def test_each_bus_has_the_phases_and_the_neutral_that_it_is_wired_with(circuits):
    def wiring(name):
        buses = circuits[name][1].buses
        return {bus.id: (bus.phases, None if bus.floating else bus.neutral) for bus in buses[2:]}

    assert wiring("delta") == dict.fromkeys("brc", ("abc", None))
    assert wiring("open-wye") == {"b": ("abc", 0), "c": ("abc", None)}
    assert wiring("centre-tapped") == dict.fromkeys("xy", ("ab", 0))
    assert wiring("explicit-neutral") == {"b": ("abc", 4), "c": ("abc", 4), "d": ("b", 4)}
    assert wiring("looped")["e"] == ("ca", 0)
    assert circuits["open-wye"][1].buses[2].kv == approx(0.208, rel=1e-3)


def test_a_load_on_a_dead_conductor_is_refused(tmp_path):
    script = CIRCUITS["looped"].replace("bus1=e.3", "bus1=e.2")
    with pytest.raises(InputError, match=r"load.e: is on node 2 of bus e, which no source feeds"):
        with_phases(tmp_path, script)


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_feeder_travels_whole_as_json_and_as_a_message(circuits, name):
    feeder = circuits[name][1]
    assert Feeder.model_validate_json(feeder.model_dump_json()) == feeder
    assert from_message(Feeder, to_message(grid_pb2.Feeder, feeder)) == feeder


def test_the_examples_feeder_is_its_circuit():
    pytest.importorskip("dss")
    packaged, fresh = (
        import_feeder(EXAMPLE.with_name("feeder.json")),
        import_feeder(EXAMPLE, phases=True),
    )
    assert not [note for note in fresh.notes if "differ" in note]
    reports = [check_feeder(own.feeder).model_dump() for own in (packaged, fresh)]
    assert reports[0] == approx(reports[1])
    assert (
        packaged.feeder.regulators
        == fresh.feeder.regulators
        == load_example("phases12").feeder.regulators
    )
