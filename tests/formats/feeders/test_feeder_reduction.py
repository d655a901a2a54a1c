"""What every importer shares: from a circuit to a radial feeder."""

import math

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders.circuit import Circuit, Link, Node, Source
from feedermarket.formats.feeders.reduction import reduce
from tests.support.files.feeder_files import at_nominal_load


def circuit(*links, buses="ab", loaded="b", sources="a"):
    nodes = [Node(bus, 10, load_mw=float(bus in loaded)) for bus in buses]
    return Circuit("", 10, nodes, list(links), [Source(bus) for bus in sources])


def test_parallel_lines_are_full_when_the_first_is():
    short = Link("short", "a", "b", 0.01, 0.02, rating_mva=3)
    long = Link("long", "b", "a", 0.03, 0.06, rating_mva=3)
    [branch] = reduce(circuit(short, long)).feeder.branches
    assert (branch.r_pu, branch.x_pu) == pytest.approx((0.0075, 0.015))
    # The short line takes three quarters.
    assert (branch.max_mw, math.hypot(branch.max_mw, branch.max_mvar)) == pytest.approx((3.6, 4))


def test_a_switch_beside_a_line_takes_the_flow():
    links = Link("line", "a", "b", 0.1, 0.1, rating_mva=1), Link("switch", "a", "b")
    [branch] = reduce(circuit(*links)).feeder.branches
    assert (branch.r_pu, branch.x_pu, branch.max_mw) == (0, 0, None)


def test_opposed_transformers_match_the_admittance_matrix():
    one, other = Link("1", "a", "b", 0.1, 0.4, tap=0.95), Link("2", "b", "a", 0.2, 0.8, tap=1.02)
    y1, y2, voltage = 1 / (0.1 + 0.4j), 1 / (0.2 + 0.8j), 1
    for _ in range(50):
        voltage = (y1 / 0.95 + y2 / 1.02 - 0.1 / np.conj(voltage)) / (y1 + y2 / 1.02**2)
    state = at_nominal_load(reduce(circuit(one, other)).feeder)
    assert state.sent[2, 1, 0] ** 0.5 == pytest.approx(abs(voltage))


def test_amperes_charging_and_a_flow_that_leans():
    source = circuit(Link("1", "a", "b", b_pu=0.02, g_pu=0.002, rating_a=100))
    source.nodes[1].load_mvar = 1.11
    feeder, notes = reduce(source)
    assert [bus.shunt_mvar for bus in feeder.buses] == pytest.approx([0.1, 0.1])
    assert [bus.nominal_mw for bus in feeder.buses] == pytest.approx([0.01, 1.01])
    [branch] = feeder.branches
    assert (branch.max_mw, branch.max_mvar) == pytest.approx([math.sqrt(3 / 2)] * 2)
    assert "nominal flow's own on 1" in notes[-1]
    assert reduce(source).feeder == feeder


def test_dead_parts_are_dropped_and_named():
    feeder, notes = reduce(
        circuit(Link("1", "a", "b"), Link("tie", "b", "c", closed=False), buses="abc")
    )
    assert [bus.id for bus in feeder.buses] == ["a", "b"]
    assert notes[0].endswith(": tie.") and notes[1].endswith(": c.")


def test_a_loop_an_island_and_a_second_source_are_named_together():
    links = (Link(ends, *ends) for ends in ("ab", "bc", "cd", "db", "ef"))
    with pytest.raises(InputError) as caught:
        reduce(circuit(*links, buses="abcdef", loaded="f", sources="ad"))
    source, loop, island = map(str, caught.value.problems)
    assert "2 sources, at buses a, d" in source
    assert loop.endswith("buses d, b, c; open one of branches cd, db, bc")
    assert island.endswith("buses e, f")


def test_sources_on_one_busbar_must_agree():
    coupled = circuit(Link("switch", "a", "b"), sources="aab")
    assert len(reduce(coupled, meshed=True).feeder.sources) == 2
    coupled.sources[2] = Source("b", 1.01)
    with pytest.raises(InputError, match="buses a and b differ"):
        reduce(coupled, meshed=True)
