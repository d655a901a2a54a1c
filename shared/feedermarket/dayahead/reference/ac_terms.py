"""What the `ac` network model adds to the first stage: an exact purchase, and damping."""

import math
from typing import Any

import pyomo.environ as pyo

from feedermarket.dayahead.engine import Damping
from feedermarket.dayahead.problem.limit_rows import Linearisation
from feedermarket.dayahead.reference.kinds import Parameters, energy_mw


def expression_purchase(
    model: pyo.Block, market: Parameters, linearisation: Linearisation | None
) -> None:
    """What is bought: the schedule's flow at the substation, and what makes that exact under AC."""
    beyond_mw = 0.0
    if linearisation is not None and linearisation.site_purchase is not None:
        sites = zip(market.renewables, linearisation.site_purchase, strict=True)
        beyond_mw = linearisation.purchase_mw + sum(a * model.renewable_mw[k] for k, a in sites)
    model.purchase_mw = pyo.Expression(expr=model.import_mw + beyond_mw)


def constraint_damping(model: pyo.Block, market: Parameters, damping: Damping | None) -> None:
    """A convex charge on moving each port's dispatch, and each renewable, from its centre."""
    damped: dict[int, Any] = {}
    if damping is not None:
        dispatch: list[Any] = [0] * len(market.places)
        for k in market.holders.values():
            ports = market.places.ports_of(market.places.all[market.places.index(k)])
            for port in ports:
                dispatch[port] += k.sign * energy_mw(model, k) / len(ports)
        quantities = [*dispatch, *(model.renewable_mw[k] for k in market.renewables)]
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
