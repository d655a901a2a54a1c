"""A script that sets `CktModel=Positive` describes one phase, which stands for three."""

from typing import Any

from feedermarket.core.errors import InputError, listed

# Those of an element's data and of a relay's settings that grow with the current.
_DATA, _SETTINGS = ("amps", "kw", "kvar", "normal_kva"), ("ctprim", "ctratio")


def for_three_phases(solved: dict[str, Any]) -> None:
    """Make the one phase carry the current of all three, as OpenDSS does in reporting power."""
    elements = [own for own in solved["elements"] if "data" in own]
    if mixed := [f"{own['kind']}.{own['name']}" for own in elements if own["phases"] > 1]:
        raise InputError(
            "sets CktModel=Positive, in which one phase stands for three, but has elements with "
            f"several: {listed(mixed)}; give them phases=1, or remove the setting"
        )
    for element in elements:
        data = element["data"]
        element["amps"] = [3 * amps for amps in element["amps"]]
        data |= {key: 3 * data[key] for key in _DATA if data.get(key)}
        data |= {key: data[key] / 3 for key in ("r1", "x1") if key in data}
        for winding in data.get("windings", ()):
            winding["kva"] *= 3
        ratings = data.get("ratings", {})
        ratings |= {key: str(3 * float(text)) for key, text in ratings.items() if key[0] != "%"}
    for control in solved["controls"]:
        control |= {key: str(3 * float(control[key])) for key in _SETTINGS if key in control}
    solved["admittances"] = {
        name: [3 * siemens for siemens in own] for name, own in solved["admittances"].items()
    }
    solved["notes"].append(
        "Took the one phase of a positive-sequence model for three: powers are three times those "
        "that the script states."
    )
