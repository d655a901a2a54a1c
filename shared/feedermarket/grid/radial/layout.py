"""Where a feeder's buses stand on a map. A place is the complex number x + iy."""

import numpy as np

from feedermarket.grid.radial.tree import Tree


def surveyed_places(tree: Tree) -> list[complex] | None:
    """The feeder's coordinates, if most buses have them. A bus without stands at its parent's."""
    known = {
        index: complex(bus.x, bus.y)
        for index, bus in enumerate(tree.feeder.buses)
        if bus.x is not None and bus.y is not None
    }
    # Some programs write one placeholder for every bus.
    if len(set(known.values())) <= tree.size / 2:
        return None
    known.setdefault(tree.root, next(known[bus] for bus in tree.order if bus in known))
    for bus in tree.order:
        known.setdefault(bus, known[tree.parent[bus]])
    return [known[bus] for bus in range(tree.size)]


def schematic_places(tree: Tree) -> list[complex]:
    """A one-line diagram on a grid: the trunk runs straight, and laterals leave at right angles."""
    size = tree.subtree_sum(np.ones(tree.size))
    children: list[list[int]] = [[] for _ in range(tree.size)]
    for bus in sorted(tree.order[1:], key=lambda bus: -size[bus]):
        children[tree.parent[bus]].append(bus)
    places = _lateral(tree.root, children)
    return [places[bus] for bus in range(tree.size)]


def _lateral(bus: int, children: list[list[int]]) -> dict[int, complex]:
    """A bus and all beyond it, running to the right from 0.

    The run follows the largest child, so each lateral has at most half the buses and the recursion
    is shallow.
    """
    places: dict[int, complex] = {}
    along = 0.0
    free = {1: 0.0, -1: 0.0}  # Where the room above and below the run begins.
    while True:
        places[bus] = along
        for number, child in enumerate(children[bus][1:]):
            side = min(free, key=free.__getitem__)
            turned = {b: (z + 1) * side * 1j for b, z in _lateral(child, children).items()}
            along = max(along, free[side] - min(z.real for z in turned.values()))
            free[side] = along + max(z.real for z in turned.values()) + 1
            places.update((b, z + along) for b, z in turned.items())
            if number == 0:
                places[bus] = along
        if not children[bus]:
            return places
        bus, along = children[bus][0], along + 1
