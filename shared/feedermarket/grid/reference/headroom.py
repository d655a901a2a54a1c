"""Headroom for sold access, worked out limit by limit and bus by bus."""

from collections import defaultdict

from feedermarket.grid.limits import Limit
from feedermarket.grid.reference.equations import Topology, faces
from feedermarket.grid.sold_access import SoldAccess, q_ratio_of


def reserve_headroom(tree: Topology, access: SoldAccess[float]) -> None:
    """Lower each limit's bound by the most that the aggregators can add to its left-hand side."""
    for sold in access.buses:
        for limit, per_mw in _effects(tree, sold.bus, q_ratio_of(access.power_factor)).items():
            if limit in tree.bounds:
                injecting, withdrawing = sold.injection_mw, -sold.withdrawal_mw
                tree.bounds[limit] -= max(per_mw * injecting, per_mw * withdrawing)


def _effects(tree: Topology, bus: str, q_ratio: float) -> dict[Limit, float]:
    """How one MW injected at a bus, flowing to the substation, moves each limit's side."""
    effects = {}
    flow_mw: defaultdict[str, float] = defaultdict(float)
    while bus in tree.feeding:
        branch, parent = tree.feeding[bus]
        flow_mw[branch.id] = mw = 1.0 if branch.from_bus == bus else -1.0
        effects[Limit("forward_mw", branch.id)] = mw
        effects[Limit("reverse_mw", branch.id)] = -mw
        effects[Limit("forward_mvar", branch.id)] = mw * q_ratio
        effects[Limit("reverse_mvar", branch.id)] = -mw * q_ratio
        if branch.max_mva is not None or branch.max_amps is not None:
            for limit, normal in faces(branch.id).items():
                effects[limit] = mw * (normal.real + normal.imag * q_ratio)
        bus = parent

    rise = {tree.feeder.substation: 0.0}
    for bus, (branch, parent) in tree.feeding.items():
        fall = 2 * (branch.r_pu + branch.x_pu * q_ratio) * flow_mw[branch.id] / tree.feeder.base_mva
        if branch.to_bus == bus:
            rise[bus] = rise[parent] / branch.tap**2 - fall
        else:
            rise[bus] = (rise[parent] + fall) * branch.tap**2
        effects[Limit("voltage_max", bus)] = rise[bus]
        effects[Limit("voltage_min", bus)] = -rise[bus]
    return effects
