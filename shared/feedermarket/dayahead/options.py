"""How a day is cleared."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import CheckedModel, Count, Fault, Number, Positive, peek
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import is_linked
from feedermarket.dayahead.uncertainty.scenarios import MAX_SAMPLES

if TYPE_CHECKING:
    from feedermarket.dayahead.period import Period

Method = Literal["paired", "paper"]
Decomposition = Literal["auto", "partitions", "cuts"]
# Stored options have every default of their time written out, and so at least these.
_ALWAYS_STORED = {"method", "seed", "confidence", "engine", "solver", "iterations"}
# A store or a ramp adds about as much work as this many other resources.
_LINKED_WEIGHT = 6


class Options(CheckedModel):
    """A run's settings. With the case, they decide its result."""

    method: Method = "paired"
    # Scenarios in each sample problem (the paper's N_ω). None suits them to the case's size.
    samples: Annotated[Count, Field(ge=1, le=MAX_SAMPLES)] | None = None
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    engine: Literal["fast", "reference"] = "fast"
    # The Pyomo solver of the reference engine.
    solver: str = "highs"
    # The paper's N_i.
    iterations: Annotated[Count, Field(ge=1, le=100)] = 5
    # Sample problems behind a bound (the paper's N_s). None takes the method's default.
    replications: Annotated[Count, Field(ge=2, le=1000)] | None = None
    # Unseen scenarios that a schedule is tried on (the paper's N_ω′). None likewise.
    validation_samples: Annotated[Count, Field(ge=10, le=10 * MAX_SAMPLES)] | None = None
    # Double the samples until the day's relative gap, a fraction, is at most this...
    target_gap: Annotated[Number, Field(gt=0, lt=1)] | None = None
    # ...or this many seconds have passed, or this many rounds have been run.
    time_limit: Positive | None = None
    max_rounds: Annotated[Count, Field(ge=1, le=100)] | None = None
    # How the fast engine splits a sample problem. `auto` takes cuts where many limits bind.
    decomposition: Decomposition = "auto"

    @model_validator(mode="before")
    @classmethod
    def _as_stored(cls, data: Any) -> Any:
        """Options that were stored before there were cuts still give the result of their time."""
        if isinstance(data, Mapping) and data.keys() >= _ALWAYS_STORED:
            return {"decomposition": "partitions", **data}
        return data

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        if peek(data, "method") == "paper" and peek(data, "target_gap") is not None:
            yield ("target_gap",), "needs the method paired, since the paper's gap is no bound"

    def check_for(self, case: Case) -> None:
        """Raise `InputError` if the method cannot certify this case."""
        if self.method == "paper" and case.linked:
            fault = (
                "the method paper picks each period's schedule on its own, so it cannot clear a "
                f"day that stores or ramps link ({listed(u.id for u in case.linked)}); use paired"
            )
            raise InputError([Problem("options.method", fault)])

    def samples_for(self, market: "Case | Period") -> int:
        """The scenarios in a sample problem: by default 500, down to 100 for large cases."""
        size = len(market.resources) + _LINKED_WEIGHT * sum(map(is_linked, market.resources))
        return self.samples or max(100, min(500, 1500 // max(size, 1) * 100))


DEFAULT_OPTIONS = Options()
