"""A starter case as YAML, with the comments that explain it."""

import json
import textwrap
from collections.abc import Iterator, Mapping

from feedermarket.core.horizon import Horizon
from feedermarket.formats.starter.plan import Plan, Record

_HEAD = """\
# A starter case, written by `feedermarket init`. Clear it with
#     feedermarket clear THIS_FILE --out results
# Whatever is marked SYNTHETIC was made up to suit the feeder: replace it with your own.
# Power is in MW and prices are per MWh. A figure is one number, or a list of one for each period.
"""


def format_case(
    plan: Plan,
    horizon: Horizon,
    feeder_link: str,
    price_link: Mapping[str, str] | None = None,
    forecast_link: str | None = None,
) -> str:
    """The links are paths relative to the case."""
    sections = [
        _HEAD + "".join(f"#\n{_comment(note)}" for note in plan.notes),
        _keys(
            format=1,
            name=f"{plan.feeder.name} starter".strip(),
            start=horizon.start.isoformat(),
            period_minutes=horizon.period_minutes,
            periods=horizon.periods,
        ),
        _comment("Paths are relative to this file.")
        + _keys(feeder=feeder_link)
        + "network_model: ac\n",
        _comment(f"{'The' if price_link else 'SYNTHETIC: the'} price of energy at the substation.")
        + _keys(wholesale_price=price_link or plan.wholesale_price),
        _comment("SYNTHETIC: the costs of shedding fixed load and of spilling renewable output.")
        + _keys(shed_cost=plan.shed_cost, spill_cost=10),
        _comment(
            "SYNTHETIC policy: with probability 1 - epsilon, the renewables' schedule covers "
            "a share beta of their output."
        )
        + _keys(utilization={"beta": plan.beta, "epsilon": 0.2}),
        _comment("The output of each solar site, its spread and their correlation.")
        + _keys(forecast=forecast_link)
        if forecast_link
        else _comment("SYNTHETIC: the correlation between the solar sites' forecast errors.")
        + _keys(forecast_correlation=0.6),
        "resources:\n" + "\n".join(_resources(plan, bool(forecast_link))),
    ]
    return "\n".join(sections)


def _resources(plan: Plan, has_forecast: bool) -> Iterator[str]:
    groups = {
        "SYNTHETIC generators. Blocks rise in price. A reserve's price is per MWh deployed, "
        "and its capacity_price per MW held for an hour.": plan.generators,
        "SYNTHETIC flexible loads. Blocks fall in price, and q_ratio is Mvar per MW.": (
            plan.flexible_loads
        ),
        "The forecast's sites, at SYNTHETIC buses."
        if has_forecast
        else "SYNTHETIC solar. Output is normal about forecast_mw, within 0 and capacity_mw.": (
            plan.solar
        ),
    }
    for remark, units in groups.items():
        yield _comment(remark, "  ") + "".join(map(_block, units))
    yield _comment("The feeder's nominal load, on a SYNTHETIC daily shape.", "  ") + "".join(
        f"  - {_flow(unit)}\n" for unit in plan.nominal
    )


def _block(unit: Record) -> str:
    return "  - " + textwrap.indent(_keys(**unit), "    ").lstrip()


def _keys(**fields: object) -> str:
    return "".join(f"{key}: {_flow(value)}\n" for key, value in fields.items())


def _flow(value: object) -> str:
    """One line of YAML. Text is always quoted, so that an id such as `null` stays an id."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
    return str(value).removesuffix(".0")


def _comment(text: str, indent: str = "") -> str:
    mark = f"{indent}# "
    return textwrap.fill(text, 100, initial_indent=mark, subsequent_indent=mark) + "\n"
