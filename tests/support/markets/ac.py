"""Independent AC calculations: pandapower, and a plain sweep in complex numbers for batches."""

import numpy as np

from feedermarket.core.series import at
from feedermarket.dayahead.resources.dispatchable import Dispatchable


def with_ac(market, **fields):
    return market.model_copy(update={"network_model": "ac", **fields})


def bus_injections(case, energy_mw):
    """MVA by bus, from each resource's output or consumption."""
    index = {bus.id: n for n, bus in enumerate(case.feeder.buses)}
    mva = np.zeros(len(index), dtype=complex)
    for unit in case.resources:
        mva[index[unit.bus]] += unit.sign * energy_mw[unit.id] * complex(1, unit.q_ratio)
    return mva


class Sweep:
    """The current-summation power flow, for MVA by bus and profile."""

    def __init__(self, feeder, mva):
        self.feeder = feeder
        index = {bus.id: n for n, bus in enumerate(feeder.buses)}
        shunts = np.array([[1j * bus.shunt_mvar] for bus in feeder.buses])
        injected = (mva.reshape(len(index), -1) + shunts) / feeder.base_mva
        root, edges = index[feeder.substation], list(_outward(feeder, index))
        voltage = np.full(injected.shape, complex(feeder.substation_voltage_pu))
        for _ in range(200):
            drawn, before = -np.conj(injected / voltage), voltage.copy()
            for parent, bus, ratio, _, _ in reversed(edges):
                drawn[parent] += ratio * drawn[bus]
            for parent, bus, ratio, impedance, _ in edges:
                voltage[bus] = ratio * voltage[parent] - impedance * drawn[bus]
            if np.abs(voltage - before).max() < 1e-11:
                break
        self.voltage_pu = np.abs(voltage)
        self.purchase_mw = (voltage[root] * np.conj(drawn[root])).real * feeder.base_mva
        self.losses_mw = self.purchase_mw + injected.real.sum(axis=0) * feeder.base_mva
        self.loading = np.zeros(injected.shape[1])
        for parent, bus, ratio, _, branch in edges:
            for end in ratio * voltage[parent], voltage[bus]:
                flow = end * np.conj(drawn[bus]) * feeder.base_mva
                for part, most in (flow.real, branch.max_mw), (flow.imag, branch.max_mvar):
                    if most:
                        self.loading = np.maximum(self.loading, np.abs(part) / most)

    @property
    def outside_pu(self):
        """By profile: how far the worst voltage lies outside its band."""
        low, high = np.array([(b.v_min_pu, b.v_max_pu) for b in self.feeder.buses]).T[..., None]
        return np.maximum(low - self.voltage_pu, self.voltage_pu - high).max(axis=0)

    def assert_safe(self):
        assert self.outside_pu.max() <= 1e-4
        assert self.loading.max() <= 1.001


def _outward(feeder, index):
    """Parent, bus, voltage ratio, impedance on the bus's side, and branch; parents first."""
    touching = {bus: [] for bus in index}
    for branch in feeder.branches:
        touching[branch.from_bus].append(branch)
        touching[branch.to_bus].append(branch)
    reached = [(feeder.substation, None)]
    for parent, came_by in reached:
        for branch in (branch for branch in touching[parent] if branch is not came_by):
            impedance = complex(branch.r_pu, branch.x_pu)
            if branch.from_bus == parent:
                bus, ratio = branch.to_bus, 1 / branch.tap
            else:
                bus, ratio, impedance = branch.from_bus, branch.tap, impedance * branch.tap**2
            reached.append((bus, branch))
            yield index[parent], index[bus], ratio, impedance, branch


def assert_schedule_holds(case, period):
    """Within the limits, and with the losses bought."""
    flow = Sweep(
        case.feeder, bus_injections(case, {k: a.energy_mw for k, a in period.awards.items()})
    )
    flow.assert_safe()
    assert abs(period.import_mw - flow.purchase_mw[0]) <= 0.02 * flow.losses_mw[0] + 1e-7
    return flow


def pandapower_net(feeder):
    """Without taps or line limits. Bus n of the net is bus n of the feeder."""
    import pandapower as pp

    net = pp.create_empty_network(sn_mva=1)
    index = {bus.id: n for n, bus in enumerate(feeder.buses)}
    low, high, shunt = np.array([(b.v_min_pu, b.v_max_pu, b.shunt_mvar) for b in feeder.buses]).T
    pp.create_buses(net, len(index), vn_kv=1, min_vm_pu=low, max_vm_pu=high)
    pp.create_loads(net, range(len(index)), p_mw=0, q_mvar=-shunt, controllable=False)
    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in feeder.branches]).T
    r_ohm, x_ohm = np.array([(b.r_pu, b.x_pu) for b in feeder.branches]).T / feeder.base_mva
    pp.create_lines_from_parameters(net, *ends, 1, r_ohm, x_ohm, 0, 1e3)
    limits = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": -100, "max_q_mvar": 100}
    pp.create_ext_grid(net, index[feeder.substation], feeder.substation_voltage_pu, **limits)
    return net, index


def pandapower_optimum(case):
    """The cost and the prices by bus, for one certain hour whose bidders have no reactive power."""
    import pandapower as pp

    net, index = pandapower_net(case.feeder)
    pp.create_poly_cost(net, 0, "ext_grid", at(case.wholesale_price, 0))
    for unit in case.resources:
        bus = index[unit.bus]
        if not isinstance(unit, Dispatchable):
            net.load.loc[bus, ["p_mw", "q_mvar"]] += [at(unit.mw, 0), at(unit.mw, 0) * unit.q_ratio]
            continue
        for block in unit.blocks:
            low, high = sorted([0, unit.sign * at(block.mw, 0)])
            limits = {"min_p_mw": low, "max_p_mw": high, "min_q_mvar": 0, "max_q_mvar": 0}
            element = pp.create_sgen(net, bus, 0, controllable=True, **limits)
            pp.create_poly_cost(net, element, "sgen", at(block.price, 0))
    tolerances = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-8)
    pp.runopp(net, numba=False, **tolerances)
    return net.res_cost, dict(zip(index, net.res_bus.lam_p, strict=True)), net.res_bus.vm_pu.min()
