"""Every page and table that a report writes is known again as ours."""

import pytest

from feedermarket.formats.markets.earlier import set_aside_result
from feedermarket.report import write_report


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("kind", ["phased", "phases_settled", "looped", "sold"])
def test_all_of_a_report_moves_aside(kind, request, tmp_path):
    write_report(tmp_path, *request.getfixturevalue(kind))
    written = names_in(tmp_path)
    set_aside_result(tmp_path, [])
    assert (names_in(tmp_path), names_in(tmp_path / "earlier-1")) == ({"earlier-1"}, written)


def test_a_table_that_the_new_report_lacks_does_not_stay_beside_it(day, phased, tmp_path):
    write_report(tmp_path / "fresh", *day)
    for result in phased, day:
        write_report(tmp_path / "used", *result)
    assert names_in(tmp_path / "used") == names_in(tmp_path / "fresh") | {"earlier-1"}
    assert "phase-prices.csv" in names_in(tmp_path / "used/earlier-1")
