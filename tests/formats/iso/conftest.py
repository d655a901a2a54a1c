import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.iso import read_prices


@pytest.fixture
def saved(tmp_path):
    """Content in a file whose name says nothing of its format."""

    def save(content):
        path = tmp_path / "download"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """A series that has no gap."""

    def read_whole(content, location="HUB"):
        series = read_prices(saved(content), location)
        return series.between(series.start, series.end)

    return read_whole


@pytest.fixture
def refusal(read):
    def message(content, location="HUB"):
        with pytest.raises(InputError) as caught:
            read(content, location)
        return str(caught.value)

    return message
