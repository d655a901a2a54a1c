"""The protos, their committed stubs, and the records that they mirror."""

import dataclasses
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import get_args

import pytest

from feedermarket.access.auction import Auction
from feedermarket.access.results import AuctionResult
from feedermarket.api import auctions, calendar, publications, records, runs, terms
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.methods import SERVICES
from feedermarket.api.v1 import common_pb2, dayahead_pb2, grid_pb2
from feedermarket.core.errors import Problem, Shortfall
from feedermarket.core.money import Statement, priced_line
from feedermarket.core.schema import Model, records_in
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Progress
from feedermarket.explain.records import Explanation
from feedermarket.grid.feeder import Branch
from tests.support.markets.random_cases import random_case
from tests.support.services import refused, small_day

ROOT = Path(__file__).parents[2]
POOL = common_pb2.DESCRIPTOR.pool
# The records that travel. Those inside them are found from there.
RECORDS = [DayResult, Settlement, AuctionResult, Explanation] + [
    record
    for module in (records, runs, publications, auctions, calendar)
    for name, record in vars(module).items()
    if isinstance(record, type) and issubclass(record, Model) and not name.startswith("_")
    if record.__module__ == module.__name__
]


def message_named(name):
    return POOL.FindMessageTypeByName(f"feedermarket.api.v1.{name}")


def mismatches(kinds, message):
    """Where a message differs from the records that it carries, however deep."""
    fields = {name: field for kind in kinds for name, field in kind.model_fields.items()}
    for name in sorted(set(fields) ^ set(message.fields_by_name)):
        yield f"{message.name}.{name} is only in the {'record' if name in fields else 'proto'}"
    for name in set(fields) & set(message.fields_by_name):
        field, proto = fields[name], message.fields_by_name[name]
        if type(None) in get_args(field.annotation):
            if not proto.has_presence:
                yield f"{message.name}.{name} may be None, so it must be optional"
            if not field.is_required() and field.default is not None:
                yield f"{message.name}.{name} may be None, which would arrive as its default"
        if inner := list(records_in(field.annotation)):
            nested = proto.message_type
            while nested.name.endswith("Entry"):
                nested = nested.fields_by_name["value"].message_type
            yield from mismatches(inner, nested)


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.__name__)
def test_a_message_has_the_fields_of_its_record(record):
    assert list(mismatches([record], message_named(record.__name__))) == []


def test_a_field_without_a_proto_line_is_noticed():
    class Tapped(Branch):
        some_new_field: float = 1.0

    found = list(mismatches([Tapped], message_named("Branch")))
    assert found == ["Branch.some_new_field is only in the record"]


@pytest.mark.parametrize(
    ("record", "name"), [(Problem, "Problem"), (Shortfall, "Shortfall"), (Progress, "RunProgress")]
)
def test_a_message_has_the_fields_of_its_dataclass(record, name):
    fields = {field.name for field in dataclasses.fields(record)}
    assert fields == set(message_named(name).fields_by_name)


def test_every_part_of_a_case_travels():
    carried = set(terms.DayAheadTerms.model_fields) | set(runs.DayAheadInputs.model_fields)
    assert set(Case.model_fields) <= carried


def test_every_part_of_an_auction_travels_but_its_households():
    left_out = set(Auction.model_fields) - set(terms.AuctionTerms.model_fields)
    assert left_out == {"feeder", "outages", "bids", "aggregators"}


def test_a_case_comes_back_exactly():
    for case in [small_day(), *map(random_case, range(20))]:
        parts = ("feeder", "wholesale_price", "forecast_correlation", "resources")
        inputs = runs.DayAheadInputs(
            terms=terms.DayAheadTerms.of(case),
            options=Options(seed=2**63 - 1),
            **{part: getattr(case, part) for part in parts},
        )
        message = to_message(dayahead_pb2.DayAheadInputs, inputs)
        back = from_message(runs.DayAheadInputs, message)
        assert back == inputs
        assert back.case().model_dump_json() == case.model_dump_json()


def test_money_travels_as_plain_decimal_strings():
    line = priced_line(1, "sun", "energy", 1e-9, "MWh", 30.5)
    statement = Statement(account="a", role="participant", total="0.10", lines=[line])
    message = to_message(common_pb2.Statement, statement)
    assert (message.total, message.lines[0].quantity) == ("0.10", "0.000000001")
    assert from_message(Statement, message).model_dump_json() == statement.model_dump_json()


def test_an_absent_number_is_not_read_as_zero():
    branch = grid_pb2.Branch(id="a", from_bus="1", to_bus="2", r_pu=0)
    assert refused(from_message, Branch, branch) == {"x_pu": "is required"}
    branch.x_pu = 0
    assert from_message(Branch, branch).max_mw is None
    branch.max_mw = 0
    assert from_message(Branch, branch).max_mw == 0


def test_absent_options_take_their_defaults():
    assert from_message(Options, dayahead_pb2.Options()) == Options()


def test_a_matrix_must_have_its_stated_shape():
    table = common_pb2.Matrix(rows=2, columns=2, values=[1, 2, 3])
    faults = refused(from_message, Scenarios, dayahead_pb2.Scenarios(output_mw=[table]))
    assert faults == {"": "a matrix of 2 by 2 has 3 values"}


def test_a_call_can_be_told_from_its_request():
    requests = [method.input_type for service in SERVICES.values() for method in service.methods]
    assert len(set(requests)) == len(requests)


def test_the_committed_stubs_are_what_the_protos_generate(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/generate_stubs.py", tmp_path], check=True)

    def stubs(folder):
        return {path.name: path.read_text() for path in folder.glob("feedermarket/api/v1/*_pb2*")}

    assert stubs(tmp_path)
    assert stubs(tmp_path) == stubs(ROOT / "shared"), "run scripts/generate_stubs.py"


def test_buf_finds_no_fault():
    buf = Path(sysconfig.get_path("scripts")) / "buf"
    lint = subprocess.run([buf, "lint"], cwd=ROOT / "protos", capture_output=True, text=True)
    assert (lint.returncode, lint.stdout) == (0, "")
