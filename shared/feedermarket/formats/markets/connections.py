"""The columns in which a table says how something is connected at its bus."""

from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.reading import Row, Table
from feedermarket.grid.connection import read_phases

# Passed over as a remark, a column `phase` would leave everything on all of its bus's.
CONNECTION_COLUMNS = (
    Column("phases", "phase", optional=True),
    Column("connection", "conn", optional=True),
)


def connection_in(table: Table, row: Row) -> dict[str, str]:
    """Those of `phases` and `connection` that a row gives, in one spelling. Faults are reported."""
    stated = {}
    if phases := table.text(row, "phases"):
        try:
            stated["phases"] = read_phases(phases)
        except ValueError as error:
            table.report(row, table.at["phases"], str(error))
    if (connection := table.keyword(row, "connection")) in ("wye", "delta"):
        stated["connection"] = connection
    elif connection:
        fault = f"must be wye or delta, not {table.text(row, 'connection')!r:.40}"
        table.report(row, table.at["connection"], fault)
    return stated
