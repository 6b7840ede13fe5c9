"""PSS/E's contingency files: each form against the same case written in Python."""

import re

import numpy as np
import pytest

import pflow
from pflow import Action, Outage
from pflow.io import limits
from pflow.io.contingencies import psse_con
from pflow.io.contingencies.finder import Finder
from pflow.io.contingencies.psse_plain import plain_cases
from pflow.io.outage_files import read_outages
from tests.io.contingencies.samples import codes, grid, read, reasons, sample, saved
from tests.io.samples import mutated
from tests.io.samples import read as read_network
from tests.support import case

WHOLE = "transformer 3-7-8:A"
SOUND = "CONTINGENCY LAST\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\n"
LAST = Outage(name="LAST", branches=1)


def one(folder, lines, before="", net=None):
    (outage,), _ = read(folder, f"{before}CONTINGENCY A\n{lines}\nEND\nEND\n", net=net)
    return outage


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 3 CIRCUIT 1", {"branches": 2}),
        ("OPEN LINE FROM BUS 1 TO BUS 3 CKT 2", {"branches": 3}),
        ("TRIP LINE FROM BUS 3 TO BUS 1", {"branches": 2}),
        ("DISCONNECT BRANCH FROM BUS 4 TO 2 CIRCUT 'BL'", {"branches": 5}),
        ('open\tline form bus 2 to bus 4 ckt "bl " / a remark', {"branches": 5}),
        ("OPEN BRANCH FROM BUS 2 TO BUS 5 CKT &1", {"branches": 13}),
        ("OPEN BRANCH FROM BUS 1 TO BUS 3 CKT 02", {"branches": 3}),
        ("OPEN BRANCH FROM BUS 2 TO BUS 3\nOPEN BRANCH FROM BUS 3 TO BUS 2", {"branches": 4}),
        ("OPEN BRANCH FROM BUS 8 TO BUS 3 TO BUS 7 CKT A", {"equipment": WHOLE}),
        ("OPEN THREEWINDING AT BUS 7 TO BUS 3 TO BUS 8 CKT A", {"branches": 11}),
        ("DISCONNECT BUS 8\nTRIP BUS 6", {"buses": (8, 6)}),
        ("REMOVE UNIT G2 FROM BUS 2\nREMOVE MACHINE 1 FROM BUS 5", {"gens": (3, 4)}),
        ("REMOVE MACHINE W FROM BUS 6", {"equipment": "static gen 6:W"}),
        ("REMOVE LOAD 2 FROM BUS 4", {"equipment": "load 4:2"}),
        ("REMOVE LOAD FROM BUS 4", {"equipment": ("load 4:1", "load 4:2")}),
        ("REMOVE LOAD 1 FROM BUS 7", {"equipment": ("load 7:1", "static gen 7:1")}),
        ("REMOVE SHUNT 1 FROM BUS 4", {"equipment": "shunt 4:1"}),
        ("Remove Shunt FROM Bus 4 Ckt 2", {"equipment": "shunt 4:2"}),
        ("REMOVE SHUNT FROM BUS 4", {"equipment": ("shunt 4:1", "shunt 4:2")}),
        ("REMOVE SWSHUNT 1 FROM BUS 4", {"equipment": "switched shunt 4:1"}),
        ("BLOCK TWOTERMDC 'pole 1'\nBLOCK VSCDC LIGHT", {"equipment": ("link 1-4:POLE 1", "link 3-6:LIGHT")}),
        ("SET BUS 4 LOAD TO 0 MW", {"loads": 4}),
        ("SET BUS 7 LOAD TO 0 MW", {"actions": Action.set("load", 7, 0)}),  # its static generator stays
        ("CLOSE BRANCH FROM BUS 3 TO BUS 2", {"actions": Action.close(4)}),
        ("CLOSE BRANCH FROM BUS 3 TO BUS 7 TO BUS 8 CKT A", {"actions": Action.close(WHOLE)}),
        ("CLOSE LINE FROM BUS 2 TO BUS 3\nOPEN LINE FROM BUS 2 TO BUS 3", {"branches": 4}),
        ("OPEN LINE FROM BUS 2 TO BUS 3\nCLOSE LINE FROM BUS 2 TO BUS 3", {"actions": Action.close(4)}),
        ("ADD MACHINE 1 TO BUS 5", {"actions": Action.start(4)}),
        ("RAISE BUS 4 LOAD BY 7 MW", {"actions": Action.increase("load", 4, 7)}),
        ("Increase Bus 4 Load BY 50%", {"actions": Action.increase("load", 4, 50, percent=True)}),
        ("DECREASE BUS 4 LOAD BY 2 MVAR", {"actions": Action.increase("load_q", 4, -2)}),
        ("REDUCE BUS 4 LOADQ BY 10 PERCENT", {"actions": Action.increase("load_q", 4, -10, percent=True)}),
        ("INCREASE BUS 2 GENERATION BY 1.5E1 MW", {"actions": Action.increase("generation", 2, 15)}),
        ("SET BUS 2 GEN TO 50 %", {"actions": Action.set("generation", 2, 50, percent=True)}),
        ("Set Bus 4 Shunt To -25MVar", {"actions": Action.set("shunt", 4, -25)}),
        ("MOVE 100 PERCENT LOAD FROM BUS 4 TO BUS 6", {"actions": Action.move("load", 4, 6, 100, percent=True)}),
        ("MOVE 9 MW ACTIVE LOAD FROM BUS 4 TO BUS 6", {"actions": Action.move("load_p", 4, 6, 9)}),
        ("MOVE 3 MVAR REACTIVE LOAD FROM BUS 4 TO BUS 6", {"actions": Action.move("load_q", 4, 6, 3)}),
        ("MOVE 9 MW GENERATION FROM BUS 2 TO BUS 5", {"actions": Action.move("generation", 2, 5, 9)}),
        ("MOVE 5 MVAR SHUNT FROM BUS 4 TO BUS 7", {"actions": Action.move("shunt", 4, 7, 5)}),
        (
            "MOVE 9 MW LOAD FROM BUS 4 TO BUS 6\nSET BUS 4 LOAD TO 0 MW",
            {"actions": [Action.move("load", 4, 6, 9), Action.set("load", 4, 0)]},
        ),
        ("BUSNAMES\nTRIP LINE FROM BUS 'O'HARE 345' TO BUS \"twelveletter345.00\" CKT BL", {"branches": 5}),
        ("BUSNAMES\nTRIP BUS '23'\nTRIP BUS 'PORT      138.0'\nTRIP BUS TOWN", {"buses": (8, 6, 7)}),
    ],
)
def test_each_action(lines, expected, tmp_path):
    assert one(tmp_path, lines) == Outage(name="A", **expected)


def test_links_of_different_kinds_may_share_a_name(tmp_path):
    net = read_network("devices.raw")
    net = net.replace(link=net.link.replace(name="1"))
    for kind, link in zip(("TWOTERMDC", "VSCDC", "MULTITERMDC"), net.link.id[:3], strict=True):
        assert one(tmp_path, f"BLOCK {kind} 1", net=net).equipment == (link,)


def test_a_network_without_identifiers_counts_from_one(tmp_path):
    net = case("case9")
    net = net.replace(branch=net.branch.append(from_bus=5, to_bus=4, x_pu=0.2)).with_bus(7, shunt_b_mvar=5)
    lines = "OPEN LINE FROM BUS 4 TO BUS 5 CKT 2\nREMOVE UNIT 1 FROM BUS 3\n"
    lines += "REMOVE LOAD 1 FROM BUS 5\nREMOVE SHUNT FROM BUS 7"
    assert one(tmp_path, lines, net=net) == Outage(name="A", branches=10, gens=3, loads=5, shunts=7)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("OPEN LINE FROM BUS 1 TO BUS 99", "no bus 99"),
        ("OPEN LINE FROM BUS 1 TO BUS 4", "no circuit '1' between buses 1 and 4"),
        ("OPEN LINE FROM BUS 2 TO BUS 4", "no circuit '1' between buses 2 and 4, only 'BL'"),
        ("OPEN LINE FROM BUS 1 TO BUS 3 2", "'2' stands where the end of the line"),
        ("OPEN LINE FROM BUS 1 TO BUS 3 CKT", "the line ends where a circuit"),
        ("OPEN LINE FROM BUS 1 TO BUS 3 CKT '2", "a quote is not closed"),
        ("OPEN LINE FROM BUS 3 TO BUS 7 TO BUS 8", "no three-winding transformer '1'"),
        ("OPEN THREEWINDING AT BUS 3 TO BUS 7", "needs three buses"),
        ("REMOVE UNIT 1 FROM BUS 2", "no machine '1' at bus 2, only 'G1', 'G2'"),
        ("REMOVE LOAD 3 FROM BUS 4", "no load '3'"),
        ("REMOVE LOAD 1 FROM BUS 3", "no load at bus 3"),
        ("REMOVE SWSHUNT FROM BUS 6", "no switched shunt"),
        ("REMOVE SWSHUNT FROM BUS 4 BLOCK 3 STEP 2", "BLOCK is not supported"),
        ("BLOCK TWOTERMDC LIGHT", "no DC link 'LIGHT'"),
        ("TRIP BUS 'PORT'", "5, 6 are all named"),
        ("TRIP BUS 'PORT 230'", "no bus has the name"),
        ("SET BUS 4 LOAD TO 1e999 MW", "an amount"),
        ("SET BUS 4 LOAD TO 1,5 MW", "an amount"),
        ("SET BUS 4 LOAD TO 5", "MW or MVAR"),
        ("SET BUS 4 SHUNT TO 5 MW", "SHUNT in MW is not supported"),
        ("SET BUS 4 GENERATION TO 5 MW", "no machine at bus 4"),
        ("MOVE 100 PERCENT LOAD FROM BUS 4 TO SUBSTATION 6 NODE 1", "SUBSTATION is not supported"),
        ('OPEN "NORTH-MILL"', "BRANCHNAMES"),
        ("INCLUDE absent.con", "no such file"),
        ("OPNE LINE FROM BUS 1 TO BUS 2", "'OPNE' stands where an action"),
        *((f"{verb} BRANCH FROM BUS 1 TO BUS 2", f"{verb} is not") for verb in ("OPENFROM", "OPENTO", "ISOLATE")),
        *((f"OPEN {what} 1", f"OPEN {what} is not") for what in ("WND", "SWD", "BREAKER", "TERMINAL")),
        ("STUCK BREAKER SUBSTATION 1", "STUCK is not"),
        ("SET PreContRating 50 BRANCH FROM BUS 1 TO BUS 2", "SET PRECONTRATING is not"),
    ],
)
def test_a_case_is_refused_whole_with_its_line(line, cause, tmp_path):
    text = f"CONTINGENCY A\nTRIP BUS 8\n{line}\nEND\n{SOUND}"
    with pytest.raises(pflow.InputError, match=rf"a\.con, line 3: .*{re.escape(cause)}.*keep_going") as caught:
        read(tmp_path, text)
    (refused, last), notes = read(tmp_path, text, keep_going=True)
    assert caught.value.line == 3 and str(caught.value).startswith(refused.reason)
    assert (refused.name, refused.buses, last, codes(notes)) == ("A", (), LAST, ["cases_refused"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CONTINGENCY A\nTRIP BUS 8\n", "line 1: 'CONTINGENCY A' is not closed by END before line 3"),
        ("CONTINGENCY A\nTRIP BUS 8\nEND\nTRIP BUS 7\nEND\n", "line 4: this action stands outside"),
        ("CONTINGENCY A\nTRIP BUS 8\nEND TRIP BUS 7\n", "line 3: words follow END"),
        ("CONTINGENCY A TRIP BUS 8\nEND\n", "line 1: an action needs a line of its own"),
        ("CONTINGENCY TRIP BUS 8\nEND\n", "line 1: an action needs a line of its own"),
        ("CONTINGENCI A\nTRIP BUS 8\nEND\n", "line 1: 'CONTINGENCI' stands where CONTINGENCY"),
        ("CONTINGENCY A\nREMOVE UNIT G1 FROM BUS 2 DISPATCH\nBUS 5\nEND\n", "line 1: .* is not closed by END"),
        ("CONTINGENCY A\nTRIP BUS 8 DISPATCH\nBUS 5\nEND\nEND\n", "line 2: only a change of generation or load"),
        ("CONTINGENCY A\nREMOVE UNIT 2 FROM BUS 5 DISPATCH\nBUS 5\nEND\nEND\n", "line 2: no running unit"),
        ("CONTINGENCY A\nREMOVE UNIT 2 FROM BUS 5 DISPATCH\nEND\nEND\n", "line 2: DISPATCH names nobody"),
        ("CONTINGENCY A\nREMOVE UNIT 2 FROM BUS 5 DISPATCH\nSUBSYSTEM X\nEND\nEND\n", "line 3: there is no subsys"),
        ("CONTINGENCY A\nMOVE 9 MW LOAD FROM BUS 4 TO BUS 6\nREMOVE LOAD 1 FROM BUS 4\nEND\n", "line 3: taking out"),
        ("CONTINGENCY A\nSET BUS 2 GEN TO 9 MW\nREMOVE UNIT G1 FROM BUS 2\nEND\n", "line 3: taking out"),
        (
            "CONTINGENCY A\nCLOSE LINE FROM 3 TO 7 TO 8 CKT A\nOPEN THREEWINDING AT 3 TO 7 TO 8 CKT A\nEND\n",
            "line 3: taking out",
        ),
        ("CONTINGENCY A\nTRIP BUS 98\nTRIP BUS 99\nEND\n", "line 2: there is no bus 98.*; line 3: there is no bus 99"),
        ("CONTINGENCY A\nREMOVE UNIT 2 FROM BUS 5\nRAISE BUS 5 GEN BY 9 MW\nEND\n", "line 3: no machine runs"),
        ("INCLUDE absent.con\n", "line 1: there is no such file"),
        ("SINGLE BRANCH IN AREA 9\n", "line 1: no bus of grid is chosen"),
        ("SINGLE BRANCH IN AREAS 2 1\n", "line 1: the range ends below"),
        ("SINGLE BRANCH IN AREA 1 OR SO\n", "line 1: 'OR' stands"),
        ("SINGLE BRANCH WITHIN 5 BUSES OUTSIDE AREA 1\n", "line 1: WITHIN is not supported"),
        ("SINGLE BRANCH OPENEND IN AREA 1\n", "line 1: OPENEND is not supported"),
        ("SINGLE BUS OUTAGE IN AREA 1\n", "line 1: SINGLE BUS is not supported"),
        ("single subsystem except\n WEST\nend\n", "line 1: SINGLE SUBSYSTEM is not supported"),
        ("BUSDOUBLE BRANCH IN AREA 1\n", "line 1: BUSDOUBLE is not supported"),
        ("PARALLEL BRANCH IN AREA 1\n", "line 1: PARALLEL is not supported"),
    ],
)
def test_a_broken_block_spoils_only_itself(text, cause, tmp_path):
    with pytest.raises(pflow.InputError, match=cause):
        read(tmp_path, text + SOUND)
    (refused, last), _ = read(tmp_path, text + SOUND, keep_going=True)
    assert re.search(cause, refused.reason) and last == LAST


def test_names_comments_and_empty_cases(tmp_path):
    heads = ["12", "'L_000022O'~1'", "' a b '", "a b", "LINE 4 OPEN", "'X' CATEGORY 'N-2'", "", "'A/B' / why", "COM"]
    text = "/PSS(R)E 34\nCOM it's\n-----\n; a remark\nCATEGORY 'N-2'\nVALUE 1\nEND\nBRANCHNAMES\n"
    outages, notes = read(tmp_path, text + "".join(f"Contingency {head}\ncom x\n\nend\n" for head in heads))
    expected = ["12", "L_000022O'~1", "a b", "a b", "LINE 4 OPEN", "X", "line 33", "A/B", "COM"]
    assert [outage.name for outage in outages] == expected
    assert codes(notes) == ["cases_empty", "names_repeated"]


def test_what_follows_the_last_end_is_told(tmp_path):
    outages, notes = read(tmp_path, f"{SOUND}END\n\n{SOUND}")
    assert outages == [LAST] and "END of line 4, so line 6" in notes[0]
    assert read(tmp_path, f"{SOUND}END\nEND\nCOM bye") == ([LAST], ())
    with pytest.raises(pflow.InputError, match="line 5: an END too many"):
        read(tmp_path, f"{SOUND}END\nTRIP BUS 8\nEND\n")
    with pytest.raises(pflow.InputError, match="lists no outage"):
        read(tmp_path, "COM nothing\nEND\n")


def test_a_dispatch_shares_by_weight_and_within_a_subsystem_by_output(tmp_path):
    block = "DISPATCH\nSUBSYSTEM WEST 8 / 40 MW at each of two buses\nBUS 5 2\nEND"
    expected = Action.increase("load", 4, 10, dispatch={1: 4, 2: 4, 5: 2})
    assert one(tmp_path, f"RAISE BUS 4 LOAD BY 10 MW {block}").actions == (expected,)
    # The lost 30 MW: four fifths from the west, where 40 and 10 MW are left.
    lost = one(tmp_path, f"REMOVE UNIT G1 FROM BUS 2 {block}\nREMOVE UNIT G1 FROM BUS 2 {block}")
    assert lost.gens == (2,) and {(action.verb, action.quantity) for action in lost.actions} == {
        ("increase", "generation")
    }
    assert [action.element for action in lost.actions] == [1, 2, 5]
    assert [action.amount for action in lost.actions] == pytest.approx([19.2, 4.8, 6])
    assert one(tmp_path, f"SET BUS 2 GEN TO 0 MW {block}").actions[0].dispatch == ((1, 8), (5, 2))


def test_the_dispatch_of_removals_keeps_within_the_limits_of_units(tmp_path):
    lines = "".join(f"REMOVE UNIT {unit} FROM BUS 2 DISPATCH\nBUS 1\nBUS 5\nEND\n" for unit in ("G2", "G1"))
    actions = one(tmp_path, lines, net=grid().with_gen(5, p_max_mw=68)).actions
    assert [action.element for action in actions] == [1, 5, 1, 5]
    assert [action.amount for action in actions] == pytest.approx([5, 5, 27, 3])


def test_the_default_dispatch_goes_by_the_way_that_units_move(tmp_path):
    defaults = "DEFAULT DISPATCH UP\nBUS 1\nEND\nDEFAULT DISPATCH DOWN\nBUS 5\nEND\n"
    for line, bus in (("SET BUS 4 LOAD TO 61 MW", 1), ("SET BUS 4 LOAD TO 59 MW", 5), ("SET BUS 2 GEN TO 99 %", 1)):
        assert one(tmp_path, line, defaults).actions[0].dispatch == ((bus, 1),)
    assert one(tmp_path, "REMOVE LOAD 1 FROM BUS 7", defaults).actions == (Action.increase("generation", 5, -50),)
    assert one(tmp_path, "REMOVE UNIT 1 FROM BUS 5", defaults).actions == ()  # it is off
    outages, _ = read(tmp_path, "SINGLE MACHINE IN AREA 2\nDEFAULT DISPATCH\nBUS 2\nEND\n")
    assert outages == [Outage(name="gen 5:2", gens=5, actions=Action.increase("generation", 2, 60))]
    outages, notes = read(tmp_path, f"DEFAULT DISPATCH FIRSTLEVEL\nBUS 2\nEND\nLOAD THROWOVER\n4,6\nEND\n{SOUND}")
    assert (outages, codes(notes)) == ([LAST], [])


def test_a_category_may_hold_cases_but_no_actions(tmp_path):
    assert read(tmp_path, f"CATEGORY P1\n{SOUND}END\nCATEGORY P2\nEND\n{SOUND}END\n")[0] == [LAST, LAST]
    with pytest.raises(pflow.InputError, match="line 3: this action stands outside any case"):
        read(tmp_path, f"CATEGORY P1\nCONTINGNCY A\nTRIP BUS 8\nEND\nEND\n{SOUND}")


def test_a_case_that_a_first_level_dispatch_would_serve_is_refused(tmp_path):
    before = "DEFAULT DISPATCH FIRSTLEVEL\nBUS 2\nEND\n"
    with pytest.raises(pflow.InputError, match=r"line 5: DEFAULT DISPATCH FIRSTLEVEL of line 1 .* not supported"):
        one(tmp_path, "REMOVE UNIT 2 FROM BUS 5", before)
    assert one(tmp_path, "REMOVE UNIT 2 FROM BUS 5 DISPATCH\nBUS 2\nEND", before).actions


def test_load_is_thrown_over_when_its_bus_is_cut_off(tmp_path):
    net, path = case("case118"), tmp_path / "t.con"
    lines = ["OPEN LINE FROM BUS 12 TO BUS 117", "OPEN LINE FROM BUS 85 TO BUS 86", "OPEN LINE FROM BUS 1 TO BUS 2"]
    lines += ["TRIP BUS 117\nTRIP BUS 14", "TRIP BUS 20"]
    cases = "".join(f"CONTINGENCY {k}\n{line}\nEND\n" for k, line in enumerate(lines))
    path.write_text(f"{cases}LOAD THROWOVER\n117,14 /* a remark\n86 84\n999, 1\n20,999\nEND\n")
    result = pflow.ContingencyScreen(net, outages=path, keep_going=True).solve()
    assert result.outage.lost_load_mw == pytest.approx([0, 0, 0, 20 + 14, 0])
    assert result.outage.status[4] == "refused" and "no bus 999" in result.outage.refusal[4]
    assert result.outage.actions[:3].tolist() == [
        "move 100 % of load from bus 117 to bus 14",
        "move 100 % of load from bus 86 to bus 84",
        "",
    ]
    moved = net.with_bus(14, load_p_mw=14 + 20, load_q_mvar=1 + 8).with_bus(117, type=4)
    assert result.outage.loss_mw[0] == pytest.approx(pflow.PowerFlow(moved).solve().loss_mw)
    assert "block_skipped" in codes(result.notes)


@pytest.mark.parametrize(
    ("name", "text", "option"),
    [
        ("a.mon", "MONITOR ALL BRANCHES", "monitor"),
        ("a.SUB", "SUBSYSTEM A\nAREA 1\nEND", "subsystems"),
        ("a.txt", "monitor all branches", "monitor"),
    ],
)
def test_another_file_of_the_study_is_known_as_such(tmp_path, name, text, option):
    (tmp_path / name).write_text(f"{text}\nEND\n")
    with pytest.raises(pflow.InputError, match=f"no outages; give it as the option {option}"):
        pflow.ContingencyScreen(case("case9"), outages=tmp_path / name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM west", "1-2:1 1-3:1 3-1:2"),
        ("SINGLE LINE IN AREAS 2 3", "4-5:1 5-6:T1 6-7:1"),
        ("SINGLE BRANCH IN SUBSYSTEM EAST 3WLOWVOLTAGE", "4-5:1 5-6:T1 6-7:1 3-7-8:A"),
        ("SINGLE BRANCH IN ZONES 2 3", "3-4:1 4-5:1 5-6:T1 6-7:1 3-7-8:A"),
        ("SINGLE BRANCH IN OWNER 2 IN KVRANGE 100 200", "6-7:1"),
        ("SINGLE BRANCH IN KV 138", "6-7:1"),
        ("SINGLE TIE FROM AREA 1", "2-4:BL 3-4:1 2-5:&1 3-7-8:A"),
        ("SINGLE TIE FROM AREA 2 KVRANGE 300 400", "2-4:BL 3-4:1 2-5:&1"),
        ("SINGLE BRANCH TIE OUTAGE FROM AREA 3 TO AREA 2", "6-7:1"),
        ("SINGLE BRANCH FROM BUS 5", "4-5:1 5-6:T1 2-5:&1"),
        ("SINGLE MACHINE IN ALL BUSES", "1:1 2:G1 2:G2 5:2"),
        ("DOUBLE BRANCH IN AREA 1", "1-2:1+1-3:1 1-2:1+3-1:2 1-3:1+3-1:2"),
        ("SINGLE TIE FROM AREA 1\nSKIP\n4 TO 2 CKT BL\n3 4\n3 7 8 A\nEND", "2-5:&1"),
    ],
)
def test_automatic_lists(text, expected, tmp_path):
    outages, _ = read(tmp_path, text)
    assert [re.sub("[a-z ]", "", outage.name) for outage in outages] == expected.split()
    for outage in outages:
        ids = [
            *(grid().branch.id[row - 1] for row in outage.branches),
            *(grid().gen.id[row - 1] for row in outage.gens),
        ]
        assert " + ".join([*ids, *outage.equipment]) == outage.name


def test_the_limits_of_automatic_lists_and_dispatches(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_AUTOMATIC", 30)
    with pytest.raises(pflow.InputError, match=r"line 2: 45 more cases .* limit of 30"):
        read(tmp_path, "SINGLE BRANCH IN ALL BUSES\nDOUBLE BRANCH IN ALL BUSES")
    assert list(map(bool, reasons(read(tmp_path, "SINGLE BRANCH IN ALL\n" * 4, keep_going=True)[0]))) == [0] * 30 + [1]
    monkeypatch.setattr(limits, "MAX_SHARES", 5)
    with pytest.raises(pflow.InputError, match="limit of 5 buses"):
        read(tmp_path, "SINGLE MACHINE IN AREA 1 DISPATCH\nSUBSYSTEM WEST\nSUBSYSTEM EAST\nEND")


def test_a_list_needs_its_subsystems_and_tells_if_it_is_empty(tmp_path):
    with pytest.raises(pflow.InputError, match="'WEST' is not known; give the file that defines it as `subsystems`"):
        read_outages(saved(tmp_path, "SINGLE BRANCH IN SUBSYSTEM WEST"), grid())
    assert codes(read(tmp_path, f"SINGLE MACHINE IN AREA 3\n{SOUND}")[1]) == ["list_empty"]


def test_included_files_stand_in_place(tmp_path):
    (tmp_path / "More Cases").mkdir()
    saved(tmp_path, "CONTINGENCY B\nINCLUDE steps.txt\nEND\nEND\n", "More Cases/b.con")
    saved(tmp_path, "TRIP BUS 8", "More Cases/steps.txt")
    text = f'{SOUND}include ".\\more cases\\B.CON"\n{SOUND}END\n'
    assert read(tmp_path, text)[0] == [LAST, Outage(name="B", buses=8), LAST]
    saved(tmp_path, "\nTRIP BUS 88", "More Cases/steps.txt")
    with pytest.raises(pflow.InputError, match=r"steps\.txt, line 2: there is no bus 88"):
        read(tmp_path, text)


def test_the_limits_of_includes(tmp_path, monkeypatch):
    (inner := tmp_path / "inner").mkdir()
    saved(tmp_path, "private words", "notes.txt")
    saved(tmp_path, SOUND, "shared.con")
    outages, _ = read(inner, "INCLUDE ../notes.txt\nINCLUDE ../shared.con\nINCLUDE ..\n", keep_going=True)
    assert "must end in .con" in outages[0].reason and outages[1] == LAST and "no such file" in outages[2].reason
    saved(inner, "INCLUDE a.con", "back.con")
    for level in range(20):
        saved(inner, f"INCLUDE deep{level + 1}.con", f"deep{level}.con")
        saved(inner, f"INCLUDE wide{level + 1}.con\n" * 9 * (level < 6), f"wide{level}.con")
    for name, cause in (("back", "includes itself"), ("deep0", "limit of 16"), ("wide0", "limit of 1,000")):
        with pytest.raises(pflow.InputError, match=cause):
            read(inner, f"INCLUDE {name}.con", keep_going=True)
    monkeypatch.setattr(limits, "MAX_STATEMENT_TEXT", 1000)
    with pytest.raises(pflow.InputError, match="limit of 1,000 characters"):
        read(inner, "INCLUDE ../shared.con\n" * 20)


def test_the_short_cut_agrees_with_the_reader(tmp_path, monkeypatch):
    plain = (
        "COM a\nCONTINGENCY L_1-3.x\n OPEN BRANCH FROM BUS 1 TO BUS 3 CIRCUIT '2 '\n REMOVE UNIT G1 FROM BUS 2\nEND\n"
        "/ b\nCONTINGENCY 'a b '\nTRIP LINE FROM BUS 4 TO BUS 2 CKT bl\nTRIP LINE FROM BUS 2 TO BUS 1\n\nEND\n"
        f"{SOUND}END"
    )
    monkeypatch.setattr(psse_con, "plain_cases", lambda *_: None)
    rng, taken = np.random.default_rng(0), 0
    for text in (plain, *(mutated(rng, plain) for _ in range(600))):
        if "\0" not in text and (quick := plain_cases(text, Finder(grid()))):
            assert quick == read(tmp_path, text)[0], text
            taken += 1
    assert taken > 50 and len(plain_cases(plain, Finder(grid()))) == 3


def test_the_sample():
    outages, notes = read_outages(sample("con"), grid(), sample("sub"))
    assert not notes and len(outages) == 4 + 2 + 6
    assert outages[3] == Outage(name="PORT", branches=8, equipment=["switched shunt 4:1", "link 1-4:POLE 1"])
