"""Units of power, energy and price, and the marks by which a header gives one."""

import re
import unicodedata
from typing import NamedTuple

from feedermarket.formats.tables.numerals import CURRENCY

PER_MWH = "per MWh"


class Unit(NamedTuple):
    name: str
    # The product's own unit of this kind, and how many of this one make it.
    base: str
    per_base: float
    currency: str = ""

    def stands_for(self, base: str) -> bool:
        """An energy stands for the mean power over its row's time."""
        return self.base in (base, f"{base}h")


_UNITS = {
    f"{prefix}{symbol}".lower(): Unit(f"{prefix}{symbol}", f"M{symbol}", per_base)
    for prefix, per_base in {"": 1e6, "k": 1e3, "M": 1.0}.items()
    for symbol in ("W", "Wh", "var", "varh", "W/h")
}
_PRICE = re.compile(rf"({CURRENCY})?[ _]*(?:(?:/|per)[ _]*([km]wh))?", re.IGNORECASE)
_PER_HOUR = re.compile(r"(?: ?/ ?|[ _]per[ _])h(?:ou)?r?$")
_BRACKETED = re.compile(r"(.*?)[ _]*[(\[]([^()\[\]]+)[)\]]")
_JOINT = re.compile(r" ?[/,] ?| in |[ _]", re.IGNORECASE)


def read_unit(text: str) -> Unit | None:
    """None if a text is no unit. Letter case does not count, since nobody here means milliwatts."""
    text = unicodedata.normalize("NFKC", text).strip("()[] ")
    if unit := _UNITS.get(_PER_HOUR.sub("/h", text.lower()).replace(" ", "")):
        return unit
    if (price := _PRICE.fullmatch(text)) and any(price.groups()):
        per_base = 1e-3 if (price[2] or "").lower() == "kwh" else 1.0
        return Unit(text, PER_MWH, per_base, price[1] or "")
    return None


class Marked(NamedTuple):
    """A header in two parts. `joint` is what stands between them, and `(` for any bracket."""

    name: str
    joint: str
    unit: Unit


def split_unit(header: str) -> Marked | None:
    """A header such as `pv (kW)`, `pv [kW]`, `pv_kw`, `pv / kW` or `pv kW`; None if it is not.

    Whether a last word is a unit or part of a name is for the caller to judge.
    """
    header = header.translate(str.maketrans("（）［］", "()[]"))
    if unit := read_unit(header):
        return Marked("", "", unit)
    if (bracketed := _BRACKETED.fullmatch(header)) and (unit := read_unit(bracketed[2])):
        return Marked(bracketed[1], "(", unit)
    for joint in _JOINT.finditer(header, max(len(header) - 20, 0)):
        if unit := read_unit(header[joint.end() :]):
            return Marked(header[: joint.start()], joint[0], unit)
    return None
