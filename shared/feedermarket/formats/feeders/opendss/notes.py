"""What an import says of an OpenDSS circuit, whether it is kept by phase or balanced."""

import math
from collections.abc import Iterable
from typing import Any

from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.opendss.elements import Element

NOT_IN_SERIES = "cannot be imported between two buses; model it as a line or transformer"


def disabled_notes(solved: dict[str, Any]) -> list[str]:
    names = (f"{own['kind']}.{own['name']}" for own in solved["elements"] if "data" not in own)
    return listing_notes({"Dropped disabled elements": names})


def unrated_notes(elements: Iterable[Element]) -> list[str]:
    names = (own.name for own in elements if own.kind == "line" and not own.data["amps"])
    done = "Left unrated the lines that have only OpenDSS's default of 400 A"
    return listing_notes({done: names})


def held_load_notes(stated_mw: float, drawn_mw: float) -> list[str]:
    if math.isclose(stated_mw, drawn_mw, rel_tol=1e-5):
        return []
    return [
        f"Held loads at the {drawn_mw:.5g} MW that they draw in OpenDSS's solution; "
        f"the script states {stated_mw:.5g} MW at rated voltage."
    ]
