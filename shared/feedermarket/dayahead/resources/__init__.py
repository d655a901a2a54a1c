"""What takes part in the day-ahead market: a module for each kind, and here the list of them."""

from typing import TYPE_CHECKING, Annotated, Literal, get_args

from pydantic import Field

from feedermarket.core.series import F
from feedermarket.dayahead.resources.base import BaseResource
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad, Generator
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from feedermarket.dayahead.resources.renewable import Renewable

Kind = Literal["generator", "flexible_load", "fixed_load", "renewable"]
_AnyKind = Generator[F] | FlexibleLoad[F] | FixedLoad[F] | Renewable[F]

Resource = Annotated[_AnyKind, Field(discriminator="kind")]
# The same, with one period's numbers in place of its series.
if TYPE_CHECKING:
    PeriodResource = _AnyKind[float]
else:
    PeriodResource = Resource

KINDS: dict[str, type[BaseResource]] = {
    record.model_fields["kind"].default: record for record in get_args(_AnyKind)
}
