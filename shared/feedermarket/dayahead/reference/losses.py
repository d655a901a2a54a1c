"""What the `ac` network model adds: the tangent of each branch's losses, margins, and damping.

The branch flow equations (Baran and Wu 1989) are LinDistFlow plus terms in the squared current ℓ.
Here a branch's flow variables stand for what enters it at the end nearer the substation.
"""

import math
from typing import Any

import pyomo.environ as pyo

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.problem.engine import Correction, Damping
from feedermarket.dayahead.reference.market import Market
from feedermarket.dayahead.reference.planning import energy_mw
from feedermarket.dayahead.resources.kinds import Dispatchable
from feedermarket.grid.limits import Limit
from feedermarket.grid.reference.equations import Tree


def expression_squared_current(stage: pyo.Block, tree: Tree, correction: Correction | None) -> None:
    """ℓ = (P² + Q²) / V in MVA², by its tangent; V is taken on the impedance's side of the tap."""
    state = {} if correction is None else dict(zip(tree.buses, correction.state.T, strict=True))
    fed = {branch.id: (bus, parent) for bus, (branch, parent) in tree.feeding.items()}

    def tangent(_: pyo.Block, nm: str) -> Any:
        branch, (bus, parent) = tree.branches[nm], fed[nm]
        if not state:
            return 0
        away = 1 if branch.to_bus == bus else -1
        p_mw, q_mvar, squared = away * state[bus][0], away * state[bus][1], state[parent][2]
        across_tap = squared / branch.tap**2 if away > 0 else squared
        flows = 2 * p_mw * stage.flow_mw[nm] + 2 * q_mvar * stage.flow_mvar[nm]
        return (
            flows - (p_mw**2 + q_mvar**2) * stage.voltage_squared[parent] / squared
        ) / across_tap

    stage.squared_current = pyo.Expression(list(tree.branches), rule=tangent)


def margins(tree: Tree, table: Floats | None) -> dict[Limit, float]:
    """A table of margins, by limit."""
    found: dict[Limit, float] = {}
    for n, bus in enumerate(tree.buses if table is not None else ()):
        assert table is not None
        found[Limit("voltage_min", bus)], found[Limit("voltage_max", bus)] = table[2, :, n]
        if bus in tree.feeding:
            branch, _ = tree.feeding[bus]
            mw, mvar = table[:2, :, n] if branch.to_bus == bus else table[:2, ::-1, n]
            found[Limit("reverse_mw", branch.id)], found[Limit("forward_mw", branch.id)] = mw
            found[Limit("reverse_mvar", branch.id)], found[Limit("forward_mvar", branch.id)] = mvar
    return found


def expression_purchase(model: pyo.Block, market: Market, correction: Correction | None) -> None:
    """What is bought: the schedule's flow at the substation, and what makes that exact under AC."""
    beyond_mw = 0.0
    if correction is not None and correction.site_purchase is not None:
        sites = zip(market.sites, correction.site_purchase, strict=True)
        beyond_mw = correction.purchase_mw + sum(a * model.renewable_mw[k] for k, a in sites)
    model.purchase_mw = pyo.Expression(expr=model.import_mw + beyond_mw)


def constraint_damping(model: pyo.Block, market: Market, damping: Damping | None) -> None:
    """A convex charge on moving each bus's dispatch, and each renewable, from its centre."""
    damped: dict[int, Any] = {}
    if damping is not None:
        dispatch = [
            sum(k.sign * energy_mw(model, k) for k in units if isinstance(k, Dispatchable))
            for units in market.at_bus.values()
        ]
        quantities = [*dispatch, *(model.renewable_mw[k] for k in market.sites)]
        damped = {i: x for i, x in enumerate(quantities) if math.isfinite(damping.widths_mw[i, 0])}
    slopes = list(enumerate(damping.slopes)) if damping else []

    def bounds(_: pyo.Block, i: int, segment: int, way: int) -> tuple[float, float]:
        assert damping is not None
        return 0, damping.widths_mw[i, segment]

    def move(_: pyo.Block, i: int) -> Any:
        assert damping is not None
        moved = sum(way * model.move_mw[i, s, way] for s, _ in slopes for way in (1, -1))
        return damped[i] - moved - damping.centre_mw[i] == 0

    model.move_mw = pyo.Var(list(damped), range(len(slopes)), [1, -1], bounds=bounds)
    model.move = pyo.Constraint(list(damped), rule=move)
    model.damping_cost = pyo.Expression(
        expr=sum(slopes[s][1] * move_mw for (_, s, _), move_mw in model.move_mw.items())
    )
