"""A program written against one release keeps working in the next."""

import feedermarket
from tests.support.manual import block, text_of
from tests.support.surface import RELEASED, surface


def test_nothing_public_is_removed_and_nothing_is_added_by_accident():
    released, today = set(RELEASED.read_text().splitlines()), surface()
    assert sorted(released - today) == [], "this would break programs that use it"
    assert sorted(today - released) == [], "if meant, run `python -m tests.support.surface`"


def test_the_manual_lists_every_public_name():
    page = text_of("docs/getting-started/python.md")
    assert [name for name in feedermarket.__all__ if f"`{name}`" not in page] == []


def test_the_manuals_example_runs(capsys):
    exec(block("docs/getting-started/python.md", "python"), {})
    _, *accounts = capsys.readouterr().out.splitlines()
    assert round(sum(float(line.split()[1]) for line in accounts), 6) == 0
    assert len(accounts) == 11
