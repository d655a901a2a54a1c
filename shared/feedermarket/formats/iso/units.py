"""The money and the energy that a price is marked with."""

import re

from feedermarket.core.errors import InputError
from feedermarket.formats.tables.numerals import CURRENCY_CODES

_NAMES = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK"}
# These are many countries' money, so they name no currency.
_WHOLE = "$", "kr", "dollars"
_CENTS = "c", "ct", "cts", "cent", "cents", "¢"
_HUNDREDTHS = *_CENTS, "p", "pence", "øre", "öre", "ore", "rp", "snt"
_WORD = re.compile(r"[^\W\d_]+|[€£$¢]")
_KWH_APART = re.compile(r"\bk ?w[-· ]?h\b")


def currency_of(mark: str) -> str:
    """The ISO 4217 code that a sign, a word or a code stands for; empty if it leaves doubt."""
    return mark.upper() if mark.upper() in CURRENCY_CODES else _NAMES.get(mark.casefold(), "")


def check_currency(found: str, wanted: str | None, source: str) -> None:
    """Refuse prices in one currency where another is wanted. Either may be unstated."""
    if found and wanted and found != wanted:
        raise InputError(f"is in {found}, not {wanted}; prices are never converted", source)


def price_unit(heading: str, source: str) -> tuple[str, int]:
    """The currency that a heading names, and the factor that makes its prices per MWh."""
    words = _WORD.findall(_KWH_APART.sub("kwh", heading.casefold()))
    currency = next(filter(None, map(currency_of, words)), "")
    if "kwh" not in words:
        return currency, 1
    # Only the words next to the unit count, so that one in a name is not taken for it.
    before = (word for word in words[: words.index("kwh")] if word not in ("per", "pro"))
    *_, prefix, money = "", "", *before
    if money in _HUNDREDTHS:
        return currency, 10
    if currency_of(money) or money in _WHOLE:
        return currency, 10 if prefix in _CENTS else 1000
    message = (
        f"{heading.strip()!r:.80} is per kWh, but of what money? Head it as in EUR/kWh or ct/kWh"
    )
    raise InputError(message, source)
