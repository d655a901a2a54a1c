"""Workbooks for tests to read."""

from openpyxl import Workbook


def workbook(path, sheets, hidden=()):
    """Write `{name: rows}` as an xlsx file."""
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
