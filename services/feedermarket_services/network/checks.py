"""What makes a forecast or an outage acceptable, beyond its own form."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from feedermarket.api.records import Forecast, Registration
from feedermarket.core.errors import Problem
from feedermarket.core.series import wrong_lengths
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.outages import Outage, branch_faults
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# A figure this many times a capacity is more likely in other units than merely wrong.
_UNITS_MULTIPLE = 10


def forecast_problems(
    forecast: Forecast, periods: int, registered: Mapping[str, Registration]
) -> Iterator[Problem]:
    for key in "sites", "loads":
        for index, entry in enumerate(getattr(forecast, key)):
            where = f"forecast.{key}[{index}] ({entry.id})"
            for path, fault in wrong_lengths(type(entry), entry, periods):
                yield Problem(f"{where}.{path[0]}", fault)
            # One that is registered at 0 MW takes no part, whatever its forecast.
            if not (capacity_mw := getattr(registered.get(entry.id), "capacity_mw", 0)):
                continue
            for field in sorted(vars(entry).keys() - {"id"}):
                mw = np.max(getattr(entry, field), initial=0)
                if mw > capacity_mw + SOLVER_TOLERANCE:
                    hint = "; is it in kW?" if mw > _UNITS_MULTIPLE * capacity_mw else ""
                    fault = f"{mw:g} MW is above the registered capacity, {capacity_mw:g} MW{hint}"
                    yield Problem(f"{where}.{field}", fault)


def outage_problems(
    outages: Sequence[Outage], feeder: Feeder, resource_ids: set[str]
) -> Iterator[Problem]:
    for index, fault in branch_faults(feeder, outages):
        yield Problem(f"outages[{index}].branch", fault)
    for index, outage in enumerate(outages):
        if outage.id is None:
            yield Problem(f"outages[{index}].id", "is required")
        if outage.resource and outage.resource not in resource_ids:
            yield Problem(f"outages[{index}].resource", f"{outage.resource!r} is not registered")
