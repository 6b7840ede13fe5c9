"""Sample tables in CSV and in workbooks, for the tests and the fuzzer."""

import io
import zipfile

import numpy as np
import openpyxl

import pflow
from pflow.io.outage_files import read_outages
from pflow.io.scenario_files import read_scenarios
from tests.support import case

SHEET = "xl/worksheets/sheet1.xml"


def workbook(merged=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(file)
    return file.getvalue()


def parts(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return file.getvalue()


_BOOK = parts(
    workbook(["A2:A3"], day=[["time", "load_factor", "load_p_mw:5"], ["a", 1, "1,400.5"], [None, 0.5, 7], [3, 2, 1]])
)
# The sample of a workbook is the XML of its sheet, since a change to the zip seldom gets past its checksum.
TABLES = {
    "outages": b'List\nname,branch,gen,from_bus,to_bus,note\nA,1 2E+00,,,,x\n"a, b",,2.0,,,\nA,,,4,5,\n',
    "scenarios": b";date;hour;load_factor;load_p_mw:5\n0;1.1.;1;0,5;1.200\n1;1.1.;2;1,25;1.400,5\n2;1.1.;3;1;1 000\n",
    "xlsx": _BOOK[SHEET].replace(b"><", b">\n<"),
}


def table_outcome(kind, content, folder):
    """Whether the table was read. Else there was our own error, which must name the file."""
    path = folder / "table"
    path.write_bytes(packed(_BOOK | {SHEET: content}) if kind == "xlsx" else content)
    try:
        if kind == "outages":
            return bool(read_outages(path, case("case9"))[0])
        arguments, _ = read_scenarios(path)
    except pflow.InputError as error:
        assert str(error).startswith(str(path)), error
        return False
    names = arguments.pop("names")
    columns = [c for given in arguments.values() for c in (given.values() if isinstance(given, dict) else [given])]
    assert np.isfinite(columns).all() and (names is None or len(names) == len(columns[0]))
    return True
