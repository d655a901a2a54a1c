"""Telling a feeder's format from its file."""

import json
import os

import pytest

from feedermarket.formats.feeders import import_feeder, is_native
from feedermarket.formats.feeders.feeder_file import FeederFile
from tests.support.files.feeder_files import MATPOWER
from tests.support.markets.small_markets import market

NATIVE = json.dumps(market(buses=3).feeder.model_dump(mode="json"))


@pytest.mark.skipif(os.name != "posix", reason="names a pipe by its descriptor")
@pytest.mark.parametrize("text", [NATIVE, MATPOWER], ids=["native", "matpower"])
def test_a_file_is_read_once_so_a_pipe_serves(text):
    out, into = os.pipe()
    os.write(into, text.encode())
    os.close(into)
    file = FeederFile(f"/dev/fd/{out}")
    try:
        assert is_native(file) == (text == NATIVE)
        assert len(import_feeder(file).feeder.buses) == 3
    finally:
        os.close(out)
