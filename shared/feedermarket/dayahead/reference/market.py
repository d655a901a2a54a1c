"""The paper's index sets and parameters, looked up by id."""

from feedermarket.core.errors import InputError
from feedermarket.core.horizon import at
from feedermarket.dayahead.problem.engine import SampleProblem
from feedermarket.dayahead.resources.kinds import Dispatchable, FixedLoad, Reserve, Resource

_NO_OFFER = Reserve(mw=0.0, price=0.0)


class Market:
    """A sample problem's resources, by kind and by bus."""

    def __init__(self, problem: SampleProblem) -> None:
        case = problem.case
        if case.periods != 1:
            raise InputError(f"a model covers one period, not {case.periods}: use Case.period")
        self._output_mw = problem.output_mw
        self.penalty = problem.penalty
        self.is_penalised = problem.penalty is not None
        self.wholesale_price = at(case.wholesale_price)

        self.shunt_mvar = {bus.id: bus.shunt_mvar for bus in case.feeder.buses}
        self.at_bus: dict[str, list[Resource]] = {bus.id: [] for bus in case.feeder.buses}
        for unit in case.resources:
            self.at_bus[unit.bus].append(unit)

        self.bidders = {k.id: k for k in case.resources if isinstance(k, Dispatchable)}
        self.blocks = {
            (k.id, b): block for k in self.bidders.values() for b, block in enumerate(k.blocks)
        }
        self.increase = {k.id: k.reserve_increase or _NO_OFFER for k in self.bidders.values()}
        self.decrease = {k.id: k.reserve_decrease or _NO_OFFER for k in self.bidders.values()}

        loads = [k for k in case.resources if isinstance(k, FixedLoad)]
        self.demand_mw = {k.id: at(k.mw) for k in loads}
        self.shed_cost = {
            k.id: at(case.shed_cost if k.shed_cost is None else k.shed_cost) for k in loads
        }

        self.sites = [k.id for k in case.renewables]
        self.spill_cost = {
            k.id: at(case.spill_cost if k.spill_cost is None else k.spill_cost)
            for k in case.renewables
        }
        cap_mw = problem.output_mw.max(axis=0) if problem.cap_mw is None else problem.cap_mw
        self.cap_mw = dict(zip(self.sites, map(float, cap_mw), strict=True))

    def output_mw(self, scenario: int) -> dict[str, float]:
        """P^DRE: what each renewable can produce in a scenario."""
        return dict(zip(self.sites, map(float, self._output_mw[scenario]), strict=True))
