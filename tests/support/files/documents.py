"""A small case as plain data, and seeded damage to files."""

import pytest

from feedermarket.core.errors import InputError


def small_document():
    """Two hours on a three-bus line, with one resource of each kind and a second renewable."""
    solar = {"kind": "renewable", "participant": "sun", "capacity_mw": 2, "forecast_mw": [0.25, 1]}
    return {
        "format": 1,
        "name": "small",
        "start": "2026-07-01T00:00:00-04:00",
        "period_minutes": 60,
        "periods": 2,
        "wholesale_price": [30.5, 40],
        "shed_cost": 200,
        "spill_cost": 5,
        "utilization": {"beta": 0.5, "epsilon": 0.2},
        "forecast_correlation": [[1, 0.5], [0.5, 1]],
        "feeder": {
            "base_mva": 10,
            "substation": "1",
            "substation_voltage_pu": 1,
            "buses": [{"id": b, "kv": 12, "v_min_pu": 0.9, "v_max_pu": 1.1} for b in "123"],
            "branches": [
                {"id": "a", "from": "1", "to": "2", "r_pu": 0.001, "x_pu": 0.002},
                {"id": "b", "from": "3", "to": "2", "r_pu": 0.001, "x_pu": 0.002, "max_mw": 5},
            ],
        },
        "resources": [
            {
                "id": "gen",
                "participant": "genco",
                "bus": "2",
                "kind": "generator",
                "blocks": [{"mw": 1, "price": 20}, {"mw": 1, "price": [50, 60]}],
                "reserve_increase": {"mw": 1, "price": 70},
            },
            {
                "id": "flex",
                "participant": "mill",
                "bus": "3",
                "kind": "flexible_load",
                "blocks": [{"mw": 0.5, "price": 90}, {"mw": 0.5, "price": 10}],
            },
            {"id": "load", "participant": "town", "bus": "3", "kind": "fixed_load", "mw": [3, 4]},
            {"id": "pv-a", "bus": "2", "sigma_mw": [0, 0.2], **solar},
            {"id": "pv-b", "bus": "3", "sigma_mw": [0, 0.1], **solar},
        ],
    }


def refusal(function, *args):
    """The message of the `InputError` that a call raises."""
    with pytest.raises(InputError) as caught:
        function(*args)
    return str(caught.value)


def damaged(content, rng):
    """Bytes with a few pieces dropped, repeated or put in."""
    pieces = [bytes([byte]) for byte in b"\0\xff\x81\"'\\,;:.-e9{}[]*&!#|%?\t\r\n "]
    pieces += [b"nan", b"1e999", b"9" * 5000, b"<<: ", b"\n---\n", b"\\ud800", b"\xff\xfe"]
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(content))
        end = start + rng.choice([0, 0, 1, 5, 40])
        middle = rng.choice([b"", content[start:end] * 2, rng.choice(pieces), rng.choice(pieces)])
        content = content[:start] + middle + content[end:]
    return content
