"""Outage lists and scenario tables, as people save them."""

import csv
import re

import numpy as np
import pytest

import pflow
from pflow import Outage
from pflow.io.files import locate
from tests.network.test_equipment import grid
from tests.support import assert_same_table, case

LIST = """name,branch,gen,load,shunt,bus,from_bus,to_bus,circuit
Tower São João,3 4,,,,,,,
'=unit,,2,,,,,,
,,,5,,,,,
Tower São João,,,,,,18,4,2
,,,,18,33,,,
"""
MEANING = [
    Outage(name="Tower São João", branches=[3, 4, 20]),
    Outage(name="=unit", gens=2),
    Outage(loads=5),
    Outage(shunts=18, buses=33),
]
CONTAB = """function chgtab = mine
define_constants;
chgtab = [
    7  0  CT_TBRCH  3   BR_STATUS       CT_REP  0;
    9  0  CT_TGEN   2   GEN_STATUS      CT_REP  0;
    7  0  CT_TBRCH  4   BR_STATUS       CT_REP  0;
    2  0  CT_TLOAD  5   CT_LOAD_ALL_PQ  CT_REL  0;
    2  0  CT_TBUS   18  BS              CT_REP  0;
];
"""


def table(outages):
    return pflow.ContingencyScreen(case("case57"), outages=outages).solve().outage


@pytest.mark.parametrize(
    "saved",
    [
        LIST.encode(),
        LIST.replace("18,4,2", "18.0,4.0,2.0").encode(),
        ("Remarks," + LIST.replace("\n", "\nsee 7,", 5)).encode(),
        LIST.encode("utf-8-sig").replace(b"\n", b"\r"),
        LIST.encode("cp1252").replace(b",", b";").replace(b"\n", b"\r\n\r\n"),
        LIST.replace(",", "\t").encode("utf-16"),
        (
            "Our list, of 2026,,\n\n" + LIST.replace("name,branch", " Name , BRANCHES").replace("from_bus", "From bus")
        ).encode(),
        ("sep=,\n" + re.sub(r"[^,\n]+", r'"\g<0>"', LIST) + ",,,,,,,,\n").encode(),
    ],
)
def test_a_csv_list(saved, tmp_path):
    (tmp_path / "LIST.CSV").write_bytes(saved)
    assert_same_table(table(tmp_path / "LIST.CSV"), table(MEANING))


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_csv_list_of_equipment(delimiter, tmp_path):
    net = grid().with_branch([4, 5], id=["=north", "a + b"])
    rows = [
        ["Name", "Equipment", "Branch"],
        ["", "transformer 1-2-3:1", ""],
        ["storm", "load  2:2 + link\N{NO-BREAK SPACE}1-4:A", ""],
        ["", "a + b", ""],
        ["storm", "'=north", "6"],
    ]
    (tmp_path / "a.csv").write_text("\n".join(map(delimiter.join, rows)), encoding="utf-8")
    meaning = [
        Outage(equipment="transformer 1-2-3:1"),
        Outage(name="storm", branches=6, equipment=["load 2:2", "link 1-4:A", "=north"]),
        Outage(equipment="a + b"),
    ]
    listed, given = (pflow.ContingencyScreen(net, outages=one).solve().outage for one in (tmp_path / "a.csv", meaning))
    assert_same_table(listed, given)


def test_unknown_equipment_is_refused_with_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("equipment\nload 2:1\nload 2:1 + branch 2-1:1\n")
    with pytest.raises(pflow.InputError, match=r"a.csv, line 3: .*'branch 2-1:1'; did you mean 'branch 1-2:1'"):
        pflow.ContingencyScreen(grid(), outages=tmp_path / "a.csv")


def test_a_change_table(tmp_path):
    (tmp_path / "mine.m").write_text(CONTAB)
    meaning = [Outage(name="7", branches=[3, 4]), Outage(name="9", gens=2), Outage(name="2", loads=5, shunts=18)]
    assert_same_table(table(str(tmp_path / "mine.m")), table(meaning))


def test_matpowers_own_change_table():
    rows = re.findall(r"CT_T(BRCH|GEN)\s+(\d+)", locate("contab_ACTIVSg200").read_text())
    plain = [Outage(**{"branches" if kind == "BRCH" else "gens": int(row)}) for kind, row in rows]
    net = case("case_ACTIVSg200")
    read, given = (pflow.ContingencyScreen(net, outages=o).solve().outage for o in ("contab_ACTIVSg200", plain))
    assert len(read) > 200
    np.testing.assert_array_equal(read.loss_mw, given.loss_mw)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "branch\n1\n\n81\n", "line 4: there is no branch 81"),
        ("a.csv", "name,bus\nx,NaN\n", "line 2: bus must be a whole number"),
        ("a.csv", "branch\n3,7\n", "line 2: branch must be a whole number"),
        ("a.csv", "name,brnach\nx,1\n", "line 1: column 2 is headed 'brnach'"),
        ("a.csv", "name,branch\nx,1,2\n", "line 2: 3 cells stand under 2 headings"),
        ("a.csv", "name,branch\nx,\n", "line 2: the row names no element"),
        ("a.csv", 'name,branch\n"x,1\ny,2\n', "this is not CSV"),
        ("a.csv", "from_bus,to_bus\n4,18\n", "line 2: .* the circuits 1, 2"),
        ("a.csv", "1\n2\n", "no header"),
        ("a.csv", "branch\n", "lists no outage"),
        ("a.m", CONTAB.replace("CT_REL  0", "CT_REL  0.5"), "line 7: chgtab row 4: this change is not the outage"),
        ("a.m", CONTAB.replace("TGEN   2", "TGEN   8"), "line 5: chgtab row 2: there is no gen 8"),
        ("a.m", CONTAB.replace("TGEN   2", "TGEN   NaN"), "line 5"),
        ("a.m", "x = 1;", "not a MATPOWER change table"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(pflow.InputError, match=f"{name}.*{message}"):
        table(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load_p_mw:5\n1\nnan\n", "line 3: load_p_mw:5 must be a finite number"),
        ("name,load_p_mw:5\na,1\nb\n", "line 3: load_p_mw:5 must be a finite number; got ''"),
        ("load_p_mw:5,load_q_mvar:5\n1,5,2,5\n", "line 2: 4 cells .* decimal comma"),
        ('name,load_p_mw:5\na,"1,200"\n', "line 2: .* decimals or thousands"),
        ("name;load_p_mw:5\na;1,5\nb;1.200\n", "line 3: .* points and commas"),
        ("load_p_mw:99\n1\n", "load_p_mw: case9 has no bus 99"),
        ("load_p_mw:5,load_p_mw:05\n1,2\n", "overlaps"),
        ("load_factor,load_factor:1\n1,2\n", "overlaps"),
        ("name,load\n1,2\n", "column 2 is headed 'load'"),
        ("name\na\n", "no scenario"),
        ("name,load_factor\na,1\nb,1\nTotal,2\n\n", "line 4: .* totals"),
        ("PAR1 and no more", "not a whole Parquet file"),
    ],
)
def test_a_bad_scenario_table_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "hours.csv").write_text(text)
    with pytest.raises(pflow.InputError, match=f"hours.csv.*{message}"):
        pflow.ScenarioBatch(case("case9")).solve(tmp_path / "hours.csv")


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "'=a", "plain"]
    result = pflow.ScenarioBatch(case("case9"), out=tmp_path).solve(load_factor=np.full(7, 0.5), names=names)
    with (tmp_path / "scenario.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'" + name for name in names[:-1]] + ["plain"]
    assert float(rows[0]["imbalance_mw"]) == result.scenario.imbalance_mw[0] < 0
    assert pflow.load_result(tmp_path).scenario.name.tolist() == names
