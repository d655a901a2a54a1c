"""LinDistFlow by dense linear algebra, as a check on the product's sweeps of the tree."""

import numpy as np

from feedermarket.grid.limits import Limit


class LinearFlow:
    """Flows and voltages of a small feeder. Injections are arrays in the order of its buses."""

    def __init__(self, feeder):
        self.feeder = feeder
        self.index = {bus.id: n for n, bus in enumerate(feeder.buses)}
        incidence = np.zeros((len(feeder.buses), len(feeder.branches)))
        for column, branch in enumerate(feeder.branches):
            incidence[[self.index[branch.from_bus], self.index[branch.to_bus]], column] = 1, -1
        others = [n for bus, n in self.index.items() if bus != feeder.substation]
        # Branches by buses: the flow caused by 1 MW injected at a bus and taken at the substation.
        self.shift = np.zeros(incidence.T.shape)
        self.shift[:, others] = np.linalg.inv(incidence[others])
        self.impedance = np.array([complex(b.r_pu, b.x_pu) for b in feeder.branches])

    def injections(self, resources, energy_mw):
        mw, mvar = np.zeros((2, len(self.index)))
        for unit, energy in zip(resources, energy_mw, strict=True):
            mw[self.index[unit.bus]] += unit.sign * energy
            mvar[self.index[unit.bus]] += unit.sign * energy * unit.q_ratio
        return mw, mvar

    def state(self, mw, mvar):
        """Each branch's MW and Mvar, and each bus's squared voltage. Shunts are added here."""
        flow_mw = self.shift @ mw
        flow_mvar = self.shift @ (mvar + [bus.shunt_mvar for bus in self.feeder.buses])
        drop = 2 * (self.impedance.real * flow_mw + self.impedance.imag * flow_mvar)
        squared = self.feeder.substation_voltage_pu**2 + self.shift.T @ drop / self.feeder.base_mva
        return flow_mw, flow_mvar, squared

    def room(self, mw, mvar):
        """How far each limit is from being reached, in MW, Mvar or pu²."""
        flow_mw, flow_mvar, squared = self.state(mw, mvar)
        room = {}
        for bus, voltage in zip(self.feeder.buses, squared, strict=True):
            room[Limit("voltage_max", bus.id)] = bus.v_max_pu**2 - voltage
            room[Limit("voltage_min", bus.id)] = voltage - bus.v_min_pu**2
        for branch, p, q in zip(self.feeder.branches, flow_mw, flow_mvar, strict=True):
            for unit, flow, most in (("mw", p, branch.max_mw), ("mvar", q, branch.max_mvar)):
                if most is not None:
                    room[Limit(f"forward_{unit}", branch.id)] = most - flow
                    room[Limit(f"reverse_{unit}", branch.id)] = most + flow
        return room

    def price_of_load(self, limit_price):
        """What priced limits add to the cost of one more MW, and one more Mvar, at each bus."""
        zero = np.zeros(len(self.index))

        def worth(mw, mvar):
            room = self.room(mw, mvar)
            return sum(price * room[limit] for limit, price in limit_price.items())

        unloaded, loads = worth(zero, zero), -np.eye(len(zero))
        return (
            np.array([unloaded - worth(load, zero) for load in loads]),
            np.array([unloaded - worth(zero, load) for load in loads]),
        )
