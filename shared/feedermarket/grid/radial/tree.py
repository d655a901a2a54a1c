"""A feeder as arrays, oriented away from the substation."""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.grid.feeder import Branch, Feeder

# The first axis of a state. For each bus: the MW and Mvar toward it, and its squared voltage.
P, Q, V = range(3)


class Tree:
    """Arrays by bus, in the feeder's order. A branch's figures stand at the bus that it feeds.

    The substation is its own parent, over a branch with no impedance.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.size = len(feeder.buses)
        self.index = {bus.id: index for index, bus in enumerate(feeder.buses)}
        self.root = self.index[feeder.substation]

        neighbours: list[list[tuple[int, Branch]]] = [[] for _ in feeder.buses]
        for branch in feeder.branches:
            one, other = self.index[branch.from_bus], self.index[branch.to_bus]
            neighbours[one].append((other, branch))
            neighbours[other].append((one, branch))

        parent = [self.root] * self.size
        self.branch: dict[int, Branch] = {}
        # Every bus comes after its parent.
        self.order = [self.root]
        for bus in self.order:
            for child, branch in neighbours[bus]:
                if child != parent[bus]:
                    parent[child] = bus
                    self.branch[child] = branch
                    self.order.append(child)
        self.parent = np.array(parent)

        # Impedances in pu² per MW, so that the equations hold in MW and Mvar.
        self.r, self.x = np.zeros(self.size), np.zeros(self.size)
        # +1 where the branch is written from the parent to the bus, -1 where the other way.
        self.direction = np.ones(self.size)
        for bus, branch in self.branch.items():
            self.r[bus], self.x[bus] = branch.r_pu / feeder.base_mva, branch.x_pu / feeder.base_mva
            self.direction[bus] = 1 if branch.to_bus == feeder.buses[bus].id else -1
        # From the substation to the bus.
        self.impedance = np.hypot(self.path_sum(self.r), self.path_sum(self.x))
        # A tap at the bus's own end is moved to the parent's, which refers the impedance across it.
        # `gain` multiplies the parent's squared voltage.
        tap = np.array([self.branch[b].tap if b in self.branch else 1 for b in range(self.size)])
        self.gain = tap ** (-2 * self.direction)
        self.r, self.x = (z * np.where(self.direction < 0, self.gain, 1) for z in (self.r, self.x))
        self.shunt_mvar = np.array(list(feeder.constant_mvar().values()))

    def path_sum(self, values: Floats) -> Floats:
        """For each bus, the sum of the values on its path from the substation."""
        total, parent = values.tolist(), self.parent.tolist()
        for bus in self.order[1:]:
            total[bus] += total[parent[bus]]
        return np.array(total)

    def subtree_sum(self, values: Floats) -> Floats:
        """For each bus, the sum of the values at it and beyond it."""
        total, parent = values.tolist(), self.parent.tolist()
        for bus in reversed(self.order[1:]):
            total[parent[bus]] += total[bus]
        return np.array(total)
