import numpy as np
import pandas as pd
import pytest

import pflow
from pflow.io.delimited import Sheet
from pflow.io.outage_files import read_outages
from pflow.io.scenario_files import read_scenarios
from tests.support import case


def numbers(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    sheet = Sheet(tmp_path / "a.csv", r"load_\w+", "loads")
    return [sheet.numbers(cells, sheet.header).tolist() for cells in sheet]


def test_a_point_that_may_mark_thousands_is_refused(tmp_path):
    with pytest.raises(pflow.InputError, match=r"line 3: load_p_mw is '1\.200', where the point may mark"):
        numbers(tmp_path, "load_p_mw;load_q_mvar\n950;30\n1.200;40\n")


@pytest.mark.parametrize(
    "text",
    ["load_p_mw;load_q_mvar\n1.200;4\n0.5;3", "load_p_mw,load_q_mvar\n1.200,4", "load_factor;load_q_mvar\n1.200;4"],
)
def test_a_point_that_plainly_marks_decimals_is_read(text, tmp_path):
    assert numbers(tmp_path, text)[0] == [1.2, 4]


@pytest.mark.parametrize("grouping", [",", ".", " ", "'", "\u00a0", "\u202f"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_formatted_numbers_are_read_in_any_order(grouping, delimiter, tmp_path):
    rng = np.random.default_rng(0)
    for decimal in {".", ","} - {grouping}:
        for _ in range(10):
            values = rng.permutation([1200, -15_000, 1400.5, 1.125, 12, 0.75, 2_345_678]).tolist()
            spelling = str.maketrans({",": grouping, ".": decimal})
            cells = [f"{value:,}".removesuffix(".0").translate(spelling) for value in values]
            text = f"load_p_mw{delimiter}load_factor\n" + "".join(f'"{cell}"{delimiter}1\n' for cell in cells)
            assert [row[0] for row in numbers(tmp_path, text)] == values


@pytest.mark.parametrize(
    "cells",
    ["1,40.5", "12 34", "1.400.5", "1,400,5", "0,400.5", "1 400.000,5", "1_400", "1,400.5\n1.400,5", "1.234.567\n0.5"],
)
def test_separators_out_of_place_are_refused(cells, tmp_path):
    with pytest.raises(pflow.InputError, match=r"line \d: load_p_mw"):
        numbers(tmp_path, "load_p_mw;\n" + cells)


def test_a_factor_is_never_taken_for_thousands(tmp_path):
    with pytest.raises(pflow.InputError, match=r"load_factor is '1\.200'"):
        numbers(tmp_path, "load_p_mw;load_factor\n1.400,5;1.200")


@pytest.mark.parametrize(
    ("header", "cells", "name"),
    [
        ("time", "01:00", "01:00"),
        ("Time (UTC)", "01:00", "01:00"),
        ("", "2025-01-01", "2025-01-01"),
        ("Unnamed: 0", "0", "0"),
        ("snapshot", "a", "a"),
        (",Date,Hour", "0,01.02.2025,7", "01.02.2025 7"),
        ("timestamp,name", "01:00,peak", "peak"),
        (",,index", ",,4", "4"),
        ("", "", None),
    ],
)
def test_a_time_or_an_index_names_the_scenarios(header, cells, name, tmp_path):
    (tmp_path / "a.csv").write_text(f"Date,today\n{header},load_factor\n{cells},0.5\n")
    arguments, _ = read_scenarios(tmp_path / "a.csv")
    assert (arguments["names"], arguments["load_factor"].tolist()) == (name and [name], [0.5])


def test_a_time_names_the_scenarios_of_parquet_too(tmp_path):
    frame = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=2, freq="h"), "load_factor": 1.0}, index=[5, 3])
    frame.to_parquet(tmp_path / "a.parquet")
    assert read_scenarios(tmp_path / "a.parquet")[0]["names"] == ["2025-01-01 00:00:00", "2025-01-01 01:00:00"]


def outages(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_outages(tmp_path / "a.csv", case("case14"))[0]


@pytest.mark.parametrize("word", ["1E+01", "1.0e1", "1,00E+01", "1.000000000000000000e+01", "10.000000"])
def test_whole_numbers_in_scientific_form(word, tmp_path):
    text = f"bus;from_bus;to_bus;circuit\n{word};1E+00;2E+00;1E+00\n"
    assert outages(tmp_path, text) == [pflow.Outage(buses=10, branches=1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus\n1.25E+01", "whole number"),
        ("bus\n1E+999", "whole number"),
        ("bus\n1.23E+05", "rounded"),
        (",branch\ntower,1", "column 1 holds 'tower' under no heading"),
    ],
)
def test_what_may_be_another_outage_is_refused(text, message, tmp_path):
    with pytest.raises(pflow.InputError, match=f"line 2: .*{message}"):
        outages(tmp_path, text)


def test_names_that_differ_in_case_or_blanks_are_noted(tmp_path):
    (tmp_path / "a.csv").write_text("name,branch\nTower,3\nTOWER,4\nL 1,5\nL1,6\nL 1 ,7\nL2,8\n,9\n,10\n")
    result = pflow.ContingencyScreen(case("case14"), outages=tmp_path / "a.csv").solve()
    assert len(result.outage) == 7
    assert result.notes[-1].endswith("join them: 'Tower' and 'TOWER', 'L 1' and 'L1'")
