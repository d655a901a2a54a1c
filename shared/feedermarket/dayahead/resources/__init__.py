"""What takes part in the day-ahead market: a module for each kind, and here the list of them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from pydantic import Field

from feedermarket.core.errors import InputError
from feedermarket.core.schema import Fault, peek
from feedermarket.core.series import F, wrong_lengths
from feedermarket.dayahead.resources.base import BaseResource
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad, Generator
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.resources.storage import Storage

Kind = Literal["generator", "flexible_load", "fixed_load", "renewable", "storage"]
_AnyKind = Generator[F] | FlexibleLoad[F] | FixedLoad[F] | Renewable[F] | Storage[F]

Resource = Annotated[_AnyKind, Field(discriminator="kind")]
# The same, with one period's numbers in place of its series.
if TYPE_CHECKING:
    PeriodResource = _AnyKind[float]
else:
    PeriodResource = Resource

KINDS: dict[str, type[BaseResource]] = {
    record.model_fields["kind"].default: record for record in get_args(_AnyKind)
}
# What the operator's own actions cost it. Whoever set them could steer those actions.
OPERATORS_COSTS = ("shed_cost", "spill_cost")


def is_linked(data: object) -> bool:
    """Whether a resource, raw or built, ties the periods together."""
    kind = KINDS.get(str(peek(data, "kind")))
    return kind is not None and kind.is_linked(data)


def faults_alone(data: object, periods: int, hours: float) -> Iterator[Fault]:
    """Why a bid, raw or built, could not be followed even alone. A malformed one has none."""
    if is_linked(data):
        kind = KINDS[peek(data, "kind")]
        try:
            unit = kind.parse(data)
        except InputError:
            return
        if not any(wrong_lengths(kind, unit, periods)):
            yield from unit.faults_alone(periods, hours)
