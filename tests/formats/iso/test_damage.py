"""Damaged files give sound prices or an `InputError`, and nothing else."""

import math
import random
import re
from contextlib import suppress
from itertools import pairwise

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.iso.content import unpack
from feedermarket.formats.iso.reading import gather_prices
from tests.support.files.price_files import AUTUMN, WRITERS, nyiso_csv, zipped

ROUNDS = 60
JUNK = [
    *(b"", b"0", b"-1", b"99", b"1e308", b"9" * 400, b"NaN", b"null", b"true", b"[]", b"{}"),
    *(b'"', b",", b"<", b"\n", b"\0", b"\xff", b"0001", b"9999", b"24:00", "²".encode()),
]


def damage(data, rng):
    start = rng.randrange(len(data) // rng.choice((1, 8)) + 1)
    end = start + rng.randrange(200)
    match rng.randrange(8):
        case 0:
            return data[:start]
        case 1:
            return data[:start] + data[end:]
        case 2:
            return data[:end] + data[start:]
        case 3:
            return data[:start] + rng.randbytes(1) + data[start + 1 :]
        case _:
            word = re.compile(rng.choice((rb"\d+", rb"[\w.]+", rb'"[^"]*"'))).search(data, start)
            return data.replace(word[0], rng.choice(JUNK), rng.choice((1, -1))) if word else data


def nyiso_zip(day):
    return zipped({"a.csv": nyiso_csv(day)})


@pytest.mark.parametrize("writer", [*WRITERS, nyiso_zip])
def test_damage(writer):
    rng, whole, refused = random.Random(writer.__name__), writer(AUTUMN), ROUNDS
    whole = whole.encode() if isinstance(whole, str) else whole
    for _ in range(ROUNDS):
        with suppress(InputError):
            series = gather_prices(unpack(damage(whole, rng), "file"), "file", "HUB")
            assert all(math.isfinite(item.price) and item.minutes > 0 for item in series.intervals)
            assert all(a.end <= b.start for a, b in pairwise(series.intervals))
            series.on(series.first_whole_day())
            refused -= 1
    assert refused > ROUNDS / 4
