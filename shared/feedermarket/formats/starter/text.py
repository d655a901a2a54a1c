"""A starter case as YAML, with the comments that explain it."""

import json
import textwrap
from collections.abc import Iterator, Mapping

from feedermarket.core.horizon import Horizon
from feedermarket.formats.starter.own_units import OwnUnit
from feedermarket.formats.starter.plan import Plan
from feedermarket.formats.starter.records import Record, is_forecast

_HEAD = """\
# A starter case, written by `feedermarket init`. Clear it with
#     feedermarket clear THIS_FILE --out results
# Whatever is marked SYNTHETIC was made up to suit the feeder: replace it with your own.
# Power is in MW and prices are per MWh. A figure is one number, or a list of one for each period.
"""
_BIDS = (
    "Blocks rise in price. A reserve's price is per MWh deployed, "
    "and its capacity_price per MW held for an hour."
)
_OUTPUT = "Output is normal about forecast_mw, within 0 and capacity_mw."
_OWN = {
    "generator": f"The network file's generators, at its buses and sizes. SYNTHETIC bids. {_BIDS}",
    "solar": f"The network file's solar, at its buses and sizes, on a SYNTHETIC day. {_OUTPUT}",
    "wind": f"The network file's wind, at its buses and sizes, on a SYNTHETIC day. {_OUTPUT}",
    "forecast": "The network file's units that the forecast has, at the network file's buses.",
    "storage": "The network file's stores, with its figures unless a note at the top says "
    "otherwise, and no standing losses. Each ends the day with at least initial_mwh. SYNTHETIC: "
    "discharge_price, the wear per MWh delivered.",
}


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
        _keys(format=1)
        + _comment("The name heads every result. Change it once the figures are your own.")
        + _keys(
            name=f"{plan.feeder.name} starter ({', '.join(plan.caveats)})".strip(),
            start=horizon.start.isoformat(),
            period_minutes=horizon.period_minutes,
            periods=horizon.periods,
            **horizon.model_dump(include={"timezone", "currency"}),
        ),
        _comment("Paths are relative to this file.")
        + _keys(feeder=feeder_link)
        + f"network_model: {'three_phase' if plan.feeder.has_phases else 'ac'}\n",
        _comment(f"{'The' if price_link else 'SYNTHETIC: the'} price of energy at the substation.")
        + _keys(wholesale_price=price_link or plan.wholesale_price),
        _comment(
            "SYNTHETIC: the most that may be sold upstream, at the wholesale price. Unless a note "
            "above says otherwise, it is more than all the units can give. 0 forbids export."
        )
        + _keys(export_limit_mw=plan.export_limit_mw),
        _comment(
            "SYNTHETIC: what may be taken above and below the schedule when a forecast errs, at "
            "prices worse than wholesale. Change them with wholesale_price. Without these keys, "
            "only reserve, spilling and shedding balance the feeder."
        )
        + _keys(balancing_purchase=plan.balancing_purchase, balancing_sale=plan.balancing_sale),
        _comment("SYNTHETIC: the costs of shedding fixed load and of spilling renewable output.")
        + _keys(shed_cost=plan.shed_cost, spill_cost=10),
        _comment(
            "SYNTHETIC policy: with probability 1 - epsilon, the renewables' schedule covers "
            "a share beta of their output."
        )
        + _keys(utilization={"beta": plan.beta, "epsilon": 0.2}),
        _comment(
            "The output of each site, its spread and their correlation. The errors of a "
            "renewable that the file lacks are independent."
        )
        + _keys(forecast=forecast_link)
        if forecast_link
        else _comment("SYNTHETIC: the correlation between the renewables' forecast errors.")
        + _keys(forecast_correlation=0.6),
        "resources:\n" + "\n".join(_resources(plan, bool(forecast_link))),
    ]
    return "\n".join(sections)


def _resources(plan: Plan, has_forecast: bool) -> Iterator[str]:
    for group, remark in _OWN.items():
        if own := [unit for unit in plan.own if _group(unit) == group]:
            yield _comment(remark, "  ") + "".join(_block(u.record, u.unit.name) for u in own)
    groups = {
        f"SYNTHETIC generators. {_BIDS}": plan.generators,
        "A SYNTHETIC battery, which ends the day with at least initial_mwh.": plan.batteries,
        "SYNTHETIC flexible loads. Blocks fall in price, and q_ratio is Mvar per MW.": (
            plan.flexible_loads
        ),
        "The forecast's sites, at SYNTHETIC buses."
        if has_forecast
        else f"SYNTHETIC solar. {_OUTPUT}": plan.solar,
    }
    for remark, units in groups.items():
        if units:
            yield _comment(remark, "  ") + "".join(map(_block, units))
    load = "load, without the units above" if plan.own else "nominal load"
    yield _comment(f"The feeder's {load}, on a SYNTHETIC daily shape.", "  ") + "".join(
        f"  - {_flow(unit)}\n" for unit in plan.nominal
    )


def _group(own: OwnUnit) -> str:
    return "forecast" if is_forecast(own.record) else own.unit.kind


def _block(unit: Record, name: str = "") -> str:
    text = "  - " + textwrap.indent(_keys(**unit), "    ").lstrip()
    return text.replace("\n", f"  # {_flow(name[:80])}\n", 1) if name else text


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
