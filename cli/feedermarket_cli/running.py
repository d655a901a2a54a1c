"""The flags of the commands that run the market from files: how to clear, and on what."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.flags import flag_of, parse_flags, together

if TYPE_CHECKING:
    from feedermarket.dayahead.options import Options
    from feedermarket.execution.tasks import Executor

_OPTION_HELP = {
    "method": "How the schedule is chosen and its gap bounded.",
    "samples": "Scenarios in each sample problem.  [default: 500, down to 100 for large cases]",
    "seed": "Seed of every random draw.",
    "confidence": "Confidence of the certificate.",
    "engine": "The fast solver, or the reference model in Pyomo.",
    "solver": "The Pyomo solver of the reference engine.",
    "iterations": "Outer iterations of the paper's method.",
    "replications": "Sample problems behind a bound.  [default: the method's own]",
    "validation_samples": "Unseen scenarios to try a schedule on.  [default: the method's own]",
    "target_gap": "Double the samples until the day's gap is this fraction of its cost, or 0.01%.",
    "time_limit": "Seconds after which the samples grow no more.",
    "max_rounds": "Rounds after which the samples grow no more.",
    "decomposition": "How the fast engine splits a sample problem.",
}
_FRACTIONS = "target_gap", "confidence"

scenarios_flag = click.option(
    "--scenarios",
    "scenario_file",
    type=Path,
    metavar="CSV",
    help="Use exactly these scenarios, with no certificate.",
)
history_flag = click.option(
    "--history",
    "history_file",
    type=Path,
    metavar="CSV",
    help="Draw the samples from these scenarios rather than from the forecasts.",
)


class CommandWithOptions(click.Command):
    """A command with a flag for each field of `Options`, or for those named in `fields`.

    The flags are made when first needed, so that listing the commands loads no library.
    """

    fields: tuple[str, ...] | None = None

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        own = super().get_params(ctx)
        return [*own[: len(self.params)], *self._flags, *own[len(self.params) :]]

    @cached_property
    def _flags(self) -> list[click.Option]:
        from feedermarket.dayahead.options import Options

        return [
            click.Option(
                [flag_of(name)],
                type=_read_fraction if name in _FRACTIONS else _flag_type(field.annotation),
                metavar="FRACTION" if name in _FRACTIONS else None,
                default=field.default,
                show_default=True,
                help=_OPTION_HELP.get(name, field.description),
            )
            for name, field in Options.model_fields.items()
            if self.fields is None or name in self.fields
        ]


def parse_options(values: Mapping[str, object]) -> "Options":
    from feedermarket.dayahead.options import Options

    return parse_flags(Options, values)


# The arguments of `open_executor`.
executor_flags = together(
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Local processes to use.  [default: one for each core]",
    ),
    click.option("--broker", metavar="URL", help="Use the Celery workers on this Redis instead."),
)


@contextmanager
def open_executor(workers: int | None, broker: str | None) -> Iterator["Executor"]:
    """Running Celery workers, a local pool, or this process alone."""
    if broker is not None:
        if workers is not None:
            raise InputError("--workers counts local processes, so it cannot go with --broker")
        from feedermarket_workers.executor import CeleryExecutor

        with CeleryExecutor(broker) as celery:
            yield celery
    elif workers == 1:
        from feedermarket.execution.tasks import InlineExecutor

        yield InlineExecutor()
    else:
        from feedermarket.execution.pool import PoolExecutor

        with PoolExecutor(workers) as pool:
            yield pool


def _read_fraction(text: str | float) -> float:
    figure = str(text).strip()
    return float(figure[:-1]) / 100 if figure.endswith("%") else float(figure)


def _flag_type(annotation: Any) -> Any:
    if get_origin(annotation) is Literal:
        return click.Choice(get_args(annotation))
    # Of `X | None` and `Annotated[X, ...]`, the X.
    return _flag_type(get_args(annotation)[0]) if get_args(annotation) else annotation
