"""Excel workbooks, read and written."""

import datetime
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import pflow
from pflow import Outage
from pflow.io import limits
from pflow.io import workbook as module
from pflow.io.scenario_files import read_scenarios
from tests.cli.test_commands import run
from tests.io.samples import mutated
from tests.io.tables import SHEET, TABLES, packed, parts, table_outcome, workbook
from tests.support import assert_same_table, case

DAY = [["name", "load_factor"], ["night", 0.6], ["noon", 1.125]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "a.xlsx").write_bytes(content)
        return tmp_path / "a.xlsx"

    return save


def edited(content, *changes):
    contents = parts(content)
    for part, old, new in changes:
        assert old in contents[part]
        contents[part] = contents[part].replace(old, new)
    return packed(contents)


def test_scenarios_under_a_title_with_times_and_numbers_as_text(saved):
    midnight = datetime.datetime(2025, 1, 1)
    rows = [
        ["Date", midnight],
        [],
        [None, "Time", "Load P MW : 5", None, "Notes"],
        [None, midnight, 1.234, None, "=A1"],
        [None, midnight + datetime.timedelta(seconds=3599.997), "1.400,5"],
        [None, "'=x_x0041_", "1.200"],
    ]
    stated = (SHEET, b'<dimension ref="A1:E6"', b'<dimension ref="A1:A1"')
    arguments, notes = read_scenarios(saved(edited(workbook(day=rows), stated)))
    assert arguments["names"] == ["2025-01-01 00:00:00", "2025-01-01 01:00:00", "'=x_x0041_"]
    assert (arguments["load_p_mw"][5].tolist(), notes) == ([1.234, 1400.5, 1200], ())


def test_one_workbook_serves_outages_scenarios_and_a_curve(saved):
    outages = [["name", "branch", "from_bus", "to_bus", "circuit"], ["tower", 3], [None, None, 2, 4, 1], [7, "5 6"]]
    path = saved(workbook(hidden=[["branch"], [1]], about=[["name"], ["ours"]], summer=DAY, winter=DAY[:2]))
    batch = pflow.ScenarioBatch(case("case14")).solve(path)
    given = pflow.ScenarioBatch(case("case14")).solve(load_factor=[0.6, 1.125], names=["night", "noon"])
    assert_same_table(batch.scenario, given.scenario)
    assert "only the sheet 'summer' of a.xlsx was read, and not 'winter'" in batch.notes[-1]
    plan = pflow.ReactivePlanning(case("case9"), curve=path, outages=[], check=False).solve()
    assert any("not 'winter'" in note for note in plan.notes)

    path = saved(workbook(["A2:A3"], hidden=[["branch"], [1]], summer=DAY, list=outages))
    meaning = [Outage(name="tower", branches=[3, 4]), Outage(name="7", branches=[5, 6])]
    read, given = (pflow.ContingencyScreen(case("case14"), outages=o).solve().outage for o in (path, meaning))
    assert_same_table(read, given)


def test_a_formula_counts_by_the_value_that_a_spreadsheet_stored(saved):
    content = workbook(day=[["name", "load_factor"], ["a", 1], ['=""', "=1+1"], ["c", 3], ["d", "=2+2"]])
    contents = parts(content)
    empty = b"<v />" if b"<v />" in contents[SHEET] else b"<v></v>"
    by_spreadsheet = ("xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    values = [(SHEET, formula + empty, formula + b"<v>%d</v>" % v) for formula, v in ((b"1+1</f>", 2), (b"2+2</f>", 4))]
    values.append((SHEET, b'<c r="A3"', b'<c r="A3" t="str"'))
    arguments, _ = read_scenarios(saved(edited(content, by_spreadsheet, *values)))
    assert (arguments["names"], arguments["load_factor"].tolist()) == (["a", "", "c", "d"], [1, 2, 3, 4])
    for uncomputed in (content, edited(content, by_spreadsheet), edited(content, *values)):
        with pytest.raises(pflow.InputError, match=r"sheet 'day', row 3: the formula .* has no value"):
            read_scenarios(saved(uncomputed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(day=[*DAY, ["x", "#DIV/0!"]]), "sheet 'day', row 4: load_factor must be a finite number"),
        (workbook(day=[*DAY, ["x", True]]), "row 4: load_factor must be a finite number; got 'True'"),
        (workbook(day=[*DAY, ["Total", 2]]), "row 4: .* totals"),
        (workbook(day=[["load_p_mw:5"], [0.5], ["1.200"]]), "row 3: .* decimals or thousands"),
        (workbook(day=[["load"], [1]]), "no header"),
        (workbook(day=DAY)[:-99], "not a whole Excel workbook"),
        (packed({"content.xml": "of another program"}), "not a whole Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls workbook"),
        (edited(workbook(day=DAY), (SHEET, b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet')), "entities"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_bad_workbook_is_refused(content, message, saved):
    with pytest.raises(pflow.InputError, match=f"a.xlsx.*{message}"):
        read_scenarios(saved(content))


@pytest.mark.parametrize(
    ("limit", "change", "message"),
    [
        ("MAX_BYTES", (SHEET, b"<sheetData>", b"<sheetData>" + b" " * 50_000), "unpacks to more"),
        ("MAX_ROWS", (SHEET, b'<row r="3"', b'<row r="999999999"'), "50,000 rows"),
        ("MAX_CELLS", (SHEET, b"</row>", b'<c r="ZZZ1"/></row>'), "50,000 cells"),
    ],
    ids=["bytes", "rows", "cells"],
)
def test_the_limits_hold_once_unpacked(limit, change, message, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 50_000)
    with pytest.raises(pflow.InputError, match=message):
        read_scenarios(saved(edited(workbook(day=DAY), change)))


def test_a_part_that_understates_its_size_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts(workbook(day=DAY)) | {"padding": bytes(10**6)}).items():
            archive.writestr(name, content)
        archive.getinfo("padding").file_size = 9
    with pytest.raises(pflow.InputError, match="not a whole Excel workbook"):
        read_scenarios(tmp_path / "a.xlsx")


def test_the_missing_extra_is_named_before_any_work(saved, tmp_path, monkeypatch):
    path = saved(workbook(day=DAY))
    for name in ("openpyxl", "openpyxl.reader.excel"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "[excel]" in run("batch", "case9", path, status=2).stderr
    refused = run("pf", "case9", "--out", tmp_path / "b.xlsx", status=2)
    assert ("[excel]" in refused.stderr, refused.stdout) == (True, "")


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def test_a_result_is_written_as_a_workbook(tmp_path):
    command = "screen", "case14", "--details", 3, "--json", "--out", tmp_path / "a.xlsx"
    result, book = json.loads(run(*command).stdout), sheets(tmp_path / "a.xlsx")
    assert next(iter(book)) == "outage" and {"violation", "base_bus", "details_3_branch"} < book.keys()
    for name, *cells in zip(*book["outage"], strict=True):
        expected = [float(f"{cell:.16g}") if isinstance(cell, float) else cell for cell in result["outage"][name]]
        assert cells == [None if cell == "" else cell for cell in expected]
    assert ("status", "solved") in book["summary"]
    assert "exists already" in run(*command, status=2).stderr
    run(*command, "--overwrite")
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


def test_text_stays_text(tmp_path):
    names = ["=1+1", "+1", "@SUM(A1)", "#N/A", "'=a", "007", "1E3", "a\x01b", "_x0041_", "<&>", "São Пина"]
    module.write_workbook(tmp_path / "a.xlsx", {"day": [DAY[0], *([name, 1] for name in names)]})
    assert b"<f>" not in parts((tmp_path / "a.xlsx").read_bytes())[SHEET]
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells[:7]] == [(name, "s") for name in names[:7]]
    assert read_scenarios(tmp_path / "a.xlsx")[0]["names"] == names
    run("batch", "case9", tmp_path / "a.xlsx", "--out", tmp_path / "b.xlsx")
    assert sheets(tmp_path / "b.xlsx")["scenario"][1].count("=1+1") == 1


def test_what_a_sheet_cannot_hold_is_never_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_MOST_ROWS", 3)
    monkeypatch.setattr(module, "_MOST_COLUMNS", 2)
    long = {f"details_1_a_long{middle}name_of_an_outage_branch": [["x"]] for middle in ("_", "er_")}
    module.write_workbook(tmp_path / "a.xlsx", {"t": ["abc", *np.arange(9).reshape(3, 3).tolist()], **long})
    assert sheets(tmp_path / "a.xlsx") == {
        "t": [("a", "b"), (0, 1), (3, 4)],
        "t (2)": [("c",), (2,), (5,)],
        "t (3)": [("a", "b"), (6, 7)],
        "t (4)": [("c",), (8,)],
        "details_1_a_lo~an_outage_branch": [("x",)],
        "details_1_a_lo~utage_branch (2)": [("x",)],
    }
    with pytest.raises(pflow.InputError, match="at most 32,767 characters"):
        module.write_workbook(tmp_path / "b.xlsx", {"t": [["name"], ["x" * 40_000]]})
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


@pytest.mark.parametrize("kind", TABLES)
def test_mutated_tables_are_read_or_give_our_own_error(kind, tmp_path):
    rng, text = np.random.default_rng(0), TABLES[kind].decode()
    assert table_outcome(kind, TABLES[kind], tmp_path)
    assert {table_outcome(kind, mutated(rng, text).encode(), tmp_path) for _ in range(150)} == {True, False}


def test_a_damaged_zip_gives_our_own_error(tmp_path):
    rng, content, found = np.random.default_rng(0), workbook(day=DAY), set()
    for _ in range(100):
        damaged = bytearray(content)
        damaged[rng.integers(len(damaged))] = rng.choice([0, 1, 14, 128, 255])
        found.add(table_outcome("scenarios", bytes(damaged), tmp_path))
    assert found == {True, False}
