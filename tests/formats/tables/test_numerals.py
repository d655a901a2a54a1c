import random

import pytest

from feedermarket.formats.tables.numerals import Numerals, is_figure


def read(*cells, semicolons=False):
    numerals = Numerals.used_in(cells, semicolons)
    return [numerals.read(cell) for cell in cells]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$42.125", 42.125),
        ("US$ 1,042.10", 1042.1),
        ("42,5\xa0€", 42.5),
        ("EUR 42", 42),
        ("1\u202f042,5 kr.", 1042.5),
        ("CHF 1’042.50", 1042.5),
        *((cell, -4.25) for cell in ("(4.25)", "($4.25)", "$ (4.25)", "(4,25 €)", "4.25-")),
        *((cell, -4.25) for cell in ("-$4.25", "$-4.25", "−4.25", "–4.25", "- 4.25", "-4,25 €")),
    ],
)
def test_money_is_read_as_ledgers_write_it(cell, value):
    assert read(cell) == [value]
    assert is_figure(cell)


@pytest.mark.parametrize(
    "cell",
    ["4.2¢", "4.2p", "(-4)", "-4-", "(4", "$", "$ -", "4$2", "$4€", "12 kWh", "1,23,4", "1-2"],
)
def test_what_only_resembles_a_number_is_refused(cell):
    with pytest.raises(ValueError, match="must be a number"):
        read(cell)
    assert not is_figure(cell)


def test_a_table_that_groups_thousands_shows_how():
    assert read("3,000", "1,234.56", "2.125") == [3000, 1234.56, 2.125]
    assert read("(3.000)", "1.234,56", "2,125") == [-3000, 1234.56, 2.125]
    assert read("3.000", "1.000.000") == [3000, 1e6]
    assert read("3,000", "1,000,000", semicolons=True) == [3000, 1e6]


@pytest.mark.parametrize("others", [[], ["0.25"], ["1,234.56", "0,25"]])
def test_a_mark_that_the_table_does_not_explain_is_not_guessed(others):
    with pytest.raises(ValueError, match=r"'\$3,000' is ambiguous; write 3000 or 3,0000"):
        read("$3,000", *others)


def test_currencies_do_not_mix():
    with pytest.raises(ValueError, match=r"'5 €' is in €, but other figures are in \$"):
        read("$4", "3", "5 €")


def test_a_column_in_any_one_style_reads_back():
    rng = random.Random(15)
    for _ in range(300):
        group, decimal = rng.choice([",.", ".,", "\xa0,", "'."])
        positive = rng.choice(["{}", "${}", "{} €"])
        negative = rng.choice(["-{}", "−{}", "({})"]).format(positive)
        values = [1234.5, *(round(rng.uniform(-9000, 9000), rng.randrange(4)) for _ in range(9))]
        marks = str.maketrans(",.", group + decimal)
        cells = [
            (negative if value < 0 else positive).format(f"{abs(value):,.9g}".translate(marks))
            for value in values
        ]
        assert read(*cells, semicolons=rng.random() < 0.5) == values
