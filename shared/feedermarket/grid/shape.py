"""What others need to know of a feeder's shape, whether or not it is a tree.

Arrays are by bus, in the feeder's order.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from feedermarket.core.arrays import Floats
from feedermarket.core.memo import remembered
from feedermarket.grid.feeder import Branch, Feeder
from feedermarket.grid.radial.layout import schematic_places, surveyed_places
from feedermarket.grid.radial.tree import Tree

# A bus is on the trunk if at least this share of the busiest branch's load lies beyond it.
_TRUNK_SHARE = 0.1


class Layout(NamedTuple):
    """Each bus's place on a map as x + iy, and the step to it along the branch that feeds it."""

    places: list[complex]
    approaches: list[complex]
    is_surveyed: bool


@remembered  # An auction's page has two maps.
def layout_of(feeder: Feeder) -> Layout:
    """By the feeder's coordinates if it has them, and otherwise as a one-line diagram."""
    tree = _spanning_tree(feeder)
    surveyed = surveyed_places(tree)
    places = surveyed or schematic_places(tree)
    steps = [place - places[parent] for place, parent in zip(places, tree.parent, strict=True)]
    return Layout(places, steps, bool(surveyed))


def behind(feeder: Feeder, branches: Collection[str]) -> list[str]:
    """The nearest of these branches on each bus's way to the substation; '' where none is."""
    tree = _spanning_tree(feeder)
    nearest = [""] * tree.size
    for bus in tree.order[1:]:
        branch = tree.branch[bus].id
        nearest[bus] = branch if branch in branches else nearest[tree.parent[bus]]
    return nearest


def along_trunk(feeder: Feeder, load_mw: Floats, count: int) -> list[int]:
    """Buses spread from the far end of the trunk toward the substation."""
    tree = _spanning_tree(feeder)
    beyond = tree.subtree_sum(load_mw)
    fed = tree.order[1:] or tree.order
    trunk = [bus for bus in fed if beyond[bus] >= _TRUNK_SHARE * beyond[fed].max()]
    # A unit on the trunk takes all phases that the feeder has.
    phases = [len(bus.phases or "") for bus in feeder.buses]
    most = max(phases[bus] for bus in trunk)
    trunk = [bus for bus in trunk if phases[bus] == most]
    trunk.sort(key=lambda bus: -tree.impedance[bus])
    return [trunk[place * len(trunk) // count] for place in range(count)]


def gather_upstream(feeder: Feeder, mw: Floats, mvar: Floats, least_mw: float) -> None:
    """Move small loads toward the substation, which burdens no branch, until they add up."""
    tree = _spanning_tree(feeder)
    for bus in reversed(tree.order[1:]):
        if abs(mw[bus]) < least_mw:
            for power in mw, mvar:
                power[tree.parent[bus]] += power[bus]
                power[bus] = 0


def _spanning_tree(feeder: Feeder) -> Tree:
    """The feeder without what closes its loops. Further sources hang from the substation."""
    if not (feeder.has_phases or feeder.is_meshed):
        return Tree(feeder)
    neighbours = defaultdict(list)
    # An element has no one impedance, so each counts as a like step.
    for branch in feeder.branches or [_bare_branch(*span, 1.0) for span in feeder.spans]:
        neighbours[branch.from_bus].append((branch.to_bus, branch))
        neighbours[branch.to_bus].append((branch.from_bus, branch))
    order = [source.bus for source in feeder.all_sources]
    feeding = {bus: _bare_branch("", feeder.substation, bus, 0.0) for bus in order}
    for bus in order:
        for other, branch in neighbours[bus]:
            if other not in feeding:
                feeding[other] = branch
                order.append(other)
    del feeding[feeder.substation]
    return Tree(feeder.model_copy(update={"branches": tuple(feeding.values())}))


def _bare_branch(name: str, from_bus: str, to_bus: str, r_pu: float) -> Branch:
    return Branch.model_construct(id=name, from_bus=from_bus, to_bus=to_bus, r_pu=r_pu, x_pu=0.0)
