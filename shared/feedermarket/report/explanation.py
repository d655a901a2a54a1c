"""An explanation in sentences and small tables. It says nothing that the record does not hold."""

from collections.abc import Container, Iterator, Sequence
from decimal import Decimal

from feedermarket.explain.records import (
    ExplainedPrice,
    Explanation,
    LimitContribution,
    MarginalOffer,
)
from feedermarket.numerics.tolerances import WATT_MW
from feedermarket.report.labels import Units, cash, moment_label
from feedermarket.report.table import TidyTable
from feedermarket.report.wording import TRADE_LIMITS, connected

# A smaller figure prints as 0.00.
_VISIBLE = 0.005
_MOST_SHOWN = 8
_MOST_IN_WORDS = 4


def explanation_units(whole: Explanation, currency: str | None) -> Units:
    """For a reader who may not see the feeder."""
    sizes_mw = [offer.offered_mw for price in whole.prices for offer in price.marginal_offers]
    return Units.for_figures([*sizes_mw, whole.position_mw or 0], currency)


def explanation_parts(
    whole: Explanation, units: Units, zone: str | None, unsold: Container[str] = ()
) -> Iterator[str | TidyTable]:
    """An empty sentence parts paragraphs. `unsold` are the products known not to trade here."""
    when = f"in period {whole.period} ({moment_label(whole.start, zone)})"
    where = f"at bus {whole.bus}{connected(whole)} {when}"
    for number, price in enumerate(whole.prices):
        is_energy, cost = price.product == "energy", units.money(price.price)
        if number:
            yield ""
        if is_energy:
            yield f"The price (DLMP) {where} is {cost} per MWh."
        else:
            yield f"Access for {price.product} {where} costs {cost} per MW and hour."
        if price.product in unsold:
            yield "Nothing trades here at this price."
        if whole.penalty_part:
            yield (
                f"Of that, {units.money(whole.penalty_part)} is set by no offer: it is the penalty "
                "for the scenarios in which nothing is left to balance the feeder."
            )
        if whole.settled_price is not None:
            yield f"Participants settle at the market's limit, {units.money(whole.settled_price)}."
        yield from _by_phase(whole, price)
        header = ("Part", "Price", "Of which", "Binds")
        yield from ("", TidyTable(header if price.limits else header[:2], [*_part_rows(price)]), "")
        yield from _energy_reasons(whole, price, units) if is_energy else _access_reasons(price)
        if any(limit.approximate for limit in price.limits):
            yield "Under AC each part is exact, and its split between limits is estimated."
        yield ""
        yield from _offers(price.marginal_offers, whole.participant, is_energy, units)


def _by_phase(whole: Explanation, price: ExplainedPrice) -> Iterator[str]:
    def listed(prices: dict[str, float]) -> str:
        return ", ".join(f"{port} {cash(amount)}" for port, amount in prices.items())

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
        yield (part.replace("_", " ").capitalize(), _cents(amount), *blank)
        limits = [limit for limit in price.limits if limit.part == part]
        for limit in limits[:_MOST_SHOWN]:
            yield f"  {limit.limit}", "", _cents(limit.contribution), _when(limit)
        if rest := limits[_MOST_SHOWN:]:
            yield f"  {len(rest)} more", "", _cents(sum(one.contribution for one in rest)), ""
    yield ("Total", _cents(price.price), *blank)


def _when(limit: LimitContribution) -> str:
    if limit.scenario_share is None:
        return "at the worst use of access"
    stages = ["in the schedule"] if limit.in_schedule else []
    if limit.scenario_share:
        stages.append(f"priced in {100 * limit.scenario_share:.3g}% of scenarios")
    return "; ".join(stages)


def _energy_reasons(whole: Explanation, price: ExplainedPrice, units: Units) -> Iterator[str]:
    loss = price.parts["loss"]
    yield _substation_reason(whole, price.parts["energy"], units)
    for limit in whole.trade_limits:
        yield (
            f"The {TRADE_LIMITS[limit.key]} binds at {units.scale * limit.mw:g} {units.power_unit} "
            f"(`{limit.key}`): more room would save {units.money(limit.shadow_price)} per MWh."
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
        yield f"Reactive power has a price of its own here, {units.money(reactive)} per Mvarh."
    if (policy := whole.utilization_price or 0.0) >= _VISIBLE:
        yield (
            f"The utilization policy binds: one more MWh of scheduled renewables costs "
            f"{units.money(policy)}. Renewable producers bear that, and it is no part of the DLMP."
        )


def _substation_reason(whole: Explanation, energy: float, units: Units) -> str:
    """Why the energy part is, or is not, the wholesale price."""
    wholesale, position_mw = whole.wholesale_price or 0.0, whole.position_mw
    export = wholesale if whole.export_price is None else whole.export_price
    is_export_price = abs(energy - export) < _VISIBLE
    if is_export_price and position_mw is not None and position_mw < -WATT_MW:
        exported = units.power(-position_mw, 4)
        return f"The energy part is the export price: the feeder exports {exported}."
    if wholesale - energy < _VISIBLE:
        return "The energy part is the wholesale price."
    below = (
        f"The energy part is {cash(wholesale - energy)} below the wholesale price of "
        f"{cash(wholesale)}"
    )
    if is_export_price:
        below += ", and is the export price"
    elif wholesale - export >= _VISIBLE:
        below += f", and {'above' if energy > export else 'below'} the export price of "
        below += cash(export)
    if position_mw is None:
        return f"{below}.{'' if is_export_price else _reason_from_prices(energy > export)}"
    is_between = energy > export - _VISIBLE
    return f"{below}. {_reason_from_position(whole, position_mw, is_between, units)}"


def _reason_from_prices(is_between: bool) -> str:
    """All that a participant can be told, since it does not see what is traded."""
    if is_between:
        return (
            " Either nothing is traded, and the feeder's own supply and demand set the price at "
            "the substation, or it imports to leave room for a balancing sale."
        )
    return " The limit on export binds, in the schedule or in scenarios."


def _reason_from_position(
    whole: Explanation, position_mw: float, is_between: bool, units: Units
) -> str:
    own = "its own supply and demand set the price at the substation."
    if position_mw > WATT_MW:
        return (
            f"The feeder imports {units.power(position_mw, 4)} even so, to leave room for a "
            "balancing sale: no scenario may pass the export limit, so whatever is bought now "
            "can be sold back when there is a surplus."
        )
    if is_between and position_mw > -WATT_MW:
        return f"Neither importing nor exporting pays, so the feeder trades nothing, and {own}"
    exports = f"The feeder exports {units.power(-position_mw, 4)}"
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
    return f"adds {cash(amount)}" if amount > 0 else f"takes off {cash(-amount)}"


def _offer_table(
    offers: Sequence[MarginalOffer], units: Units, is_energy: bool, is_linked: bool
) -> TidyTable:
    def cells(offer: MarginalOffer) -> dict[str, object]:
        of_a_bid = {
            "Participant": offer.participant,
            "Kind": _activity(offer) or offer.kind.replace("_", " "),
            "Bus": offer.bus + connected(offer),
            f"Accepted {units.power_unit}": _numeral(units.figure(abs(offer.accepted_mw), 4)),
            f"Of {units.power_unit}": _numeral(units.figure(abs(offer.offered_mw), 4)),
            "Price": _cents(offer.price),
        }
        if not is_energy:
            return of_a_bid
        return {
            "Resource": offer.resource,
            **of_a_bid,
            "Reactive": _cents(offer.reactive_term),
            "Reserve": _cents(offer.reserve_term),
            **({"Link": _cents(offer.link_term)} if is_linked else {}),
            "DLMP": _cents(offer.bus_price),
        }

    rows = list(map(cells, offers))
    return TidyTable(list(rows[0]), [list(row.values()) for row in rows])


def _numeral(figure: str) -> Decimal:
    """A number that keeps the decimals with which it was written."""
    return Decimal(figure.replace(",", ""))


def _cents(amount: float) -> Decimal:
    return _numeral(cash(amount))


def _offers(
    offers: Sequence[MarginalOffer], participant: str, is_energy: bool, units: Units
) -> Iterator[str | TidyTable]:
    noun = "offer" if is_energy else "bid"
    whose = f" of {participant}" if participant else ""
    scope = "on the feeder" if is_energy else "for this access or for the same limits"
    if not offers:
        yield f"No {noun}{whose} {scope} is partly accepted."
    else:
        shown = offers[:_MOST_SHOWN]
        rule = "Each one's price is the price at its own bus."
        links = [reason for offer in shown if (reason := _link_reason(offer, units))]
        if is_energy:
            link = " and what links it to other periods" if links else ""
            rule = (
                "Each one's price, less the worth of its reactive power, plus the opportunity cost "
                f"of its reserve{link}, is the DLMP at its own bus."
            )
        yield f"These {noun}s{whose} {scope} are marginal, being partly accepted. {rule}"
        yield ""
        yield _offer_table(shown, units, is_energy, bool(links))
        if len(offers) > _MOST_SHOWN:
            yield f"and {len(offers) - _MOST_SHOWN} more, which `explain --json` lists."
        if links:
            yield ""
        yield from links[:_MOST_IN_WORDS]
    if participant:
        yield f"Other participants' {noun}s are never shown."


def _activity(offer: MarginalOffer) -> str:
    """What a store is doing. Empty for anything else."""
    if offer.kind != "storage":
        return ""
    return "charging" if offer.accepted_mw < 0 else "discharging"


def _link_reason(offer: MarginalOffer, units: Units) -> str:
    """What ties an offer to other periods, if anything does."""
    if activity := _activity(offer):
        worth = (
            "taken adds {} to the store: the value of its stored energy times its efficiency"
            if offer.accepted_mw < 0
            else "delivered takes {} from the store: the value of its stored energy over its "
            "efficiency"
        )
        return (
            f"{offer.resource} is {activity} {units.figure(abs(offer.accepted_mw), 4)} of "
            f"{units.power(abs(offer.offered_mw), 4)}. "
            f"Each MWh {worth.format(units.money(offer.link_term))}."
        )
    if abs(offer.link_term) < _VISIBLE:
        return ""
    verb, sign = ("consume", -1) if offer.kind == "flexible_load" else ("produce", 1)
    return (
        f"{offer.resource} would {verb} {'more' if sign * offer.link_term > 0 else 'less'} now "
        f"but for its ramp limits, which cost it {units.money(abs(offer.link_term))} per MWh."
    )
