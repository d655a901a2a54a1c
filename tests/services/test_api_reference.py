"""docs/reference/api.md says what the protos and the access rules say."""

import re

from feedermarket.api.methods import SERVICES
from feedermarket_services.paging import MAX_PAGE_BYTES, MAX_PAGE_ITEMS
from scripts.generate_api_reference import current_page
from tests.support.manual import text_of

PAGE = text_of("docs/reference/api.md")


def test_the_page_is_current():
    is_current = current_page() == PAGE
    assert is_current, "run python scripts/generate_api_reference.py"


def test_every_call_has_a_row_and_every_link_a_heading():
    described = re.findall(r"^\| `([A-Z]\w+)` \| [a-z, ]+ \| \w.* \| .*request", PAGE, re.MULTILINE)
    calls = [method.name for service in SERVICES.values() for method in service.methods]
    assert sorted(described) == sorted(calls)
    headings = [title.lower() for title in re.findall(r"^#+ (\w+)$", PAGE, re.MULTILINE)]
    assert [to for to in re.findall(r"\]\(#(\w+)\)", PAGE) if headings.count(to) != 1] == []


def test_the_stated_size_of_a_page_is_that_in_force():
    assert f"{MAX_PAGE_ITEMS:,} items and about {MAX_PAGE_BYTES >> 20} MiB" in PAGE
