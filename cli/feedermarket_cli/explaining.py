"""An explanation in sentences and small tables. It says nothing that the record does not hold."""

import textwrap
from collections.abc import Iterator, Sequence

import click

from feedermarket.explain.records import (
    ExplainedPrice,
    Explanation,
    LimitContribution,
    MarginalOffer,
)
from feedermarket.numerics.tolerances import WATT_MW
from feedermarket.report.wording import TRADE_LIMITS, connected
from feedermarket_cli.output import Columns, Output, money, power, print_table
from feedermarket_cli.terminal import printable

# A smaller figure prints as 0.00.
_VISIBLE = 0.005
_MOST_SHOWN = 8
_MOST_IN_WORDS = 4
_WIDTH = 96

_BID_COLUMNS: Columns[MarginalOffer] = {
    "Participant": "participant",
    "Kind": lambda offer: _activity(offer) or offer.kind.replace("_", " "),
    "Bus": lambda offer: offer.bus + connected(offer),
    "Accepted MW": lambda offer: power(abs(offer.accepted_mw)),
    "Of MW": lambda offer: power(abs(offer.offered_mw)),
    "Price": lambda offer: money(offer.price),
}
_OFFER_COLUMNS: Columns[MarginalOffer] = {
    "Resource": "resource",
    **_BID_COLUMNS,
    "Reactive": lambda offer: money(offer.reactive_term),
    "Reserve": lambda offer: money(offer.reserve_term),
    "Link": lambda offer: money(offer.link_term),
    "DLMP": lambda offer: money(offer.bus_price),
}


def print_explanation(whole: Explanation) -> None:
    when = f"in period {whole.period} ({whole.start.isoformat()})"
    where = f"at bus {whole.bus}{connected(whole)} {when}"
    for number, price in enumerate(whole.prices):
        is_energy = price.product == "energy"
        if number:
            click.echo()
        if is_energy:
            _say(f"The DLMP {where} is {money(price.price)} per MWh.")
        else:
            _say(f"Access for {price.product} {where} costs {money(price.price)} per MW and hour.")
        for sentence in _by_phase(whole, price):
            _say(sentence)
        click.echo()
        header = ("Part", "Price", "Of which", "Binds")
        print_table(header if price.limits else header[:2], _part_rows(price))
        click.echo()
        for sentence in _energy_reasons(whole, price) if is_energy else _access_reasons(price):
            _say(sentence)
        if any(limit.approximate for limit in price.limits):
            _say("Under AC each part is exact, and its split between limits is estimated.")
        click.echo()
        _print_offers(price.marginal_offers, whole.participant, is_energy)


def _say(text: str) -> None:
    click.echo(
        textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    )


def _by_phase(whole: Explanation, price: ExplainedPrice) -> Iterator[str]:
    def listed(prices: dict[str, float]) -> str:
        return ", ".join(f"{port} {money(amount)}" for port, amount in prices.items())

    is_asked = whole.phases or whole.connection
    if is_asked and whole.network_model != "three_phase":
        yield "The feeder is balanced, so every phase has this price."
    elif len(price.phase_prices) > 1:
        spread = "" if is_asked else "That is for power spread equally over its phases. "
        yield (
            f"{spread}By phase: {listed(price.phase_prices)}. "
            f"Between phases: {listed(price.delta_prices)}."
        )
    elif len(price.delta_prices) > 1:  # An auction sells no wye access at a floating bus.
        yield f"Between phases: {listed(price.delta_prices)}."


def _part_rows(price: ExplainedPrice) -> Iterator[Sequence[object]]:
    blank = ("", "") if price.limits else ()
    for part, amount in price.parts.items():
        yield (part.replace("_", " ").capitalize(), money(amount), *blank)
        limits = [limit for limit in price.limits if limit.part == part]
        for limit in limits[:_MOST_SHOWN]:
            yield f"  {limit.limit}", "", money(limit.contribution), _when(limit)
        if rest := limits[_MOST_SHOWN:]:
            yield f"  {len(rest)} more", "", money(sum(one.contribution for one in rest)), ""
    yield ("Total", money(price.price), *blank)


def _when(limit: LimitContribution) -> str:
    if limit.scenario_share is None:
        return "at the worst use of access"
    stages = ["in the schedule"] if limit.in_schedule else []
    if limit.scenario_share:
        stages.append(f"priced in {100 * limit.scenario_share:.3g}% of scenarios")
    return "; ".join(stages)


def _energy_reasons(whole: Explanation, price: ExplainedPrice) -> Iterator[str]:
    loss = price.parts["loss"]
    yield _substation_reason(whole, price.parts["energy"])
    for limit in whole.trade_limits:
        yield (
            f"The {TRADE_LIMITS[limit.key]} binds at {limit.mw:g} MW (`{limit.key}`): one more MW "
            f"would save {money(limit.shadow_price)} an hour."
        )
    yield _limits_reason(price, "load")
    if any(limit.scenario_share and not limit.in_schedule for limit in price.limits):
        yield (
            "A limit that binds in scenarios alone is priced by the reserve, spillage or shedding "
            "that keeps it there."
        )
    if abs(loss) >= _VISIBLE:
        effect = "raises" if loss * price.parts["energy"] >= 0 else "lowers"
        yield f"More load here {effect} the feeder's losses, which {_adds(loss)}."
    if abs(reactive := whole.reactive_price or 0.0) >= _VISIBLE:
        yield f"Reactive power has a price of its own here, {money(reactive)} per Mvarh."
    if (policy := whole.utilization_price or 0.0) >= _VISIBLE:
        yield (
            f"The utilization policy binds: one more MWh of scheduled renewables costs "
            f"{money(policy)}. Renewable producers bear that, and it is no part of the DLMP."
        )
    else:
        yield "The utilization policy costs nothing at the margin."


def _substation_reason(whole: Explanation, energy: float) -> str:
    """Why the energy part is, or is not, the wholesale price."""
    wholesale, position_mw = whole.wholesale_price or 0.0, whole.position_mw
    export = wholesale if whole.export_price is None else whole.export_price
    is_export_price = abs(energy - export) < _VISIBLE
    if is_export_price and position_mw is not None and position_mw < -WATT_MW:
        return f"The energy part is the export price: the feeder exports {power(-position_mw)} MW."
    if wholesale - energy < _VISIBLE:
        return "The energy part is the wholesale price."
    below = (
        f"The energy part is {money(wholesale - energy)} below the wholesale price of "
        f"{money(wholesale)}"
    )
    if is_export_price:
        below += ", and is the export price"
    elif wholesale - export >= _VISIBLE:
        below += f", and {'above' if energy > export else 'below'} the export price of "
        below += money(export)
    if position_mw is None:
        return f"{below}.{'' if is_export_price else _reason_from_prices(energy > export)}"
    return f"{below}. {_reason_from_position(whole, position_mw, energy > export - _VISIBLE)}"


def _reason_from_prices(is_between: bool) -> str:
    """All that a participant can be told, since it does not see what is traded."""
    if is_between:
        return (
            " Either nothing is traded, and the feeder's own supply and demand set the price at "
            "the substation, or it imports to leave room for a balancing sale."
        )
    return " The limit on export binds, in the schedule or in scenarios."


def _reason_from_position(whole: Explanation, position_mw: float, is_between: bool) -> str:
    own = "its own supply and demand set the price at the substation."
    if position_mw > WATT_MW:
        return (
            f"The feeder imports {power(position_mw)} MW even so, to leave room for a balancing "
            "sale: no scenario may pass the export limit, so each MW bought now is one more that "
            "can be sold back when there is a surplus."
        )
    if is_between and position_mw > -WATT_MW:
        return f"Neither importing nor exporting pays, so the feeder trades nothing, and {own}"
    exports = f"The feeder exports {power(-position_mw)} MW"
    for limit in whole.trade_limits:
        if limit.key == "export_limit_mw" and limit.mw + position_mw < WATT_MW:
            if limit.mw:
                return f"{exports}, which is its limit, so {own}"
            return f"Nothing is imported and the feeder may not export, so {own}"
    return f"{exports} and no more, to leave room under the export limit for a balancing sale."


def _access_reasons(price: ExplainedPrice) -> Iterator[str]:
    yield f"The operating cost is the operator's for one more MW of {price.product} here."
    yield _limits_reason(price, price.product)


def _limits_reason(price: ExplainedPrice, use: str) -> str:
    if not price.limits or abs((largest := price.limits[0]).contribution) < _VISIBLE:
        return "No line or voltage limit moves this price."
    effect = "presses on" if largest.contribution > 0 else "relieves"
    rank = ", the most of any limit" if len(price.limits) > 1 else ""
    return f"More {use} here {effect} {largest.limit}, which {_adds(largest.contribution)}{rank}."


def _adds(amount: float) -> str:
    return f"adds {money(amount)}" if amount > 0 else f"takes off {money(-amount)}"


def _print_offers(offers: Sequence[MarginalOffer], participant: str, is_energy: bool) -> None:
    noun = "offer" if is_energy else "bid"
    whose = f" of {participant}" if participant else ""
    scope = "on the feeder" if is_energy else "for this access or for the same limits"
    if not offers:
        _say(f"No {noun}{whose} {scope} is partly accepted.")
    else:
        shown = offers[:_MOST_SHOWN]
        rule, columns = "Each one's price is the price at its own bus.", _BID_COLUMNS
        links = list(filter(None, map(_link_reason, shown)))
        if is_energy:
            link = " and what links it to other periods" if links else ""
            rule = (
                "Each one's price, less the worth of its reactive power, plus the opportunity cost "
                f"of its reserve{link}, is the DLMP at its own bus."
            )
            columns = {name: how for name, how in _OFFER_COLUMNS.items() if links or name != "Link"}
        _say(f"These {noun}s{whose} {scope} are marginal, being partly accepted. {rule}")
        click.echo()
        Output(False).table(shown, columns)
        if len(offers) > _MOST_SHOWN:
            _say(f"and {len(offers) - _MOST_SHOWN} more, which --json lists.")
        if links:
            click.echo()
        for sentence in links[:_MOST_IN_WORDS]:
            _say(sentence)
    if participant:
        _say(f"Other participants' {noun}s are never shown.")


def _activity(offer: MarginalOffer) -> str:
    """What a store is doing. Empty for anything else."""
    if offer.kind != "storage":
        return ""
    return "charging" if offer.accepted_mw < 0 else "discharging"


def _link_reason(offer: MarginalOffer) -> str:
    """What ties an offer to other periods, if anything does."""
    if activity := _activity(offer):
        worth = (
            "taken adds {} to the store: the value of its stored energy times its efficiency"
            if offer.accepted_mw < 0
            else "delivered takes {} from the store: the value of its stored energy over its "
            "efficiency"
        )
        return (
            f"{offer.resource} is {activity} {power(abs(offer.accepted_mw))} of "
            f"{power(abs(offer.offered_mw))} MW. Each MWh {worth.format(money(offer.link_term))}."
        )
    if abs(offer.link_term) < _VISIBLE:
        return ""
    verb, sign = ("consume", -1) if offer.kind == "flexible_load" else ("produce", 1)
    return (
        f"{offer.resource} would {verb} {'more' if sign * offer.link_term > 0 else 'less'} now "
        f"but for its ramp limits, which cost it {money(abs(offer.link_term))} per MWh."
    )
