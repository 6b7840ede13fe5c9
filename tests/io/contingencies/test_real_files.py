"""Other people's files, against the same cases written in Python with the network's own identifiers."""

import re

import numpy as np
import pytest

import pflow
from pflow import Action, Interface, Outage, Subsystem, Watch
from pflow.io.contingencies.psse_mon import read_monitor
from pflow.io.outage_files import read_outages
from tests.io.contingencies.samples import REAL, needs_real_files, reasons
from tests.support import assert_same_table

pytestmark = [needs_real_files, pytest.mark.filterwarnings("ignore::pflow.DataWarning")]


def row(net, start, end, circuit="1"):
    branch = net.branch
    joins = ((branch.from_bus == start) & (branch.to_bus == end)) | (
        (branch.from_bus == end) & (branch.to_bus == start)
    )
    (found,) = np.flatnonzero(joins & (branch.circuit == circuit))
    return found + 1


def unit(net, bus, label="1"):
    return net.gen.id.tolist().index(f"gen {bus}:{label}") + 1


def set_of(name):
    return {"outages": f"{name}.con", "monitor": f"{name}.mon", "subsystems": f"{name}.sub"}


def assert_same_screen(net, files, objects):
    ours = pflow.ContingencyScreen(net, **{option: REAL / name for option, name in files.items()}).solve()
    theirs = pflow.ContingencyScreen(net, **objects).solve()
    assert ours.outage.converged.any()
    assert_same_table(ours.outage, theirs.outage)
    assert_same_table(ours.violation, theirs.violation)
    assert_same_table(ours.element, theirs.element)
    return ours


def test_savnw():
    net = pflow.load(REAL / "savnw_v34.raw")
    outages = [
        Outage(name="TRIP1NUCLEAR", gens=unit(net, 101)),
        Outage(name="TRIP2NUCLEAR", gens=[unit(net, 101), unit(net, 102)]),
        Outage(name="ADDLARGELOAD", actions=Action.increase("load", 154, 50, percent=True)),
        Outage(name="LOSEWESTGEN", gens=unit(net, 3018)),
        Outage(name="LOSEWESTBIGT", branches=row(net, 3004, 152)),
        Outage(name="LOSEEASTBIGT", branches=row(net, 151, 201)),
        Outage(name="LOSEEASTLOAD", loads=205),
        Outage(name="LOSE2LINESWE", branches=[row(net, 3004, 152), row(net, 3006, 153)]),
        Outage(name="LOSE2LINEEA", branches=[row(net, 151, 201), row(net, 152, 202)]),
        Outage(name="XFMR204-205", branches=row(net, 204, 205)),
    ]
    west, east = [(3004, 152), (3006, 153), (3008, 154)], [(201, 151), (202, 152), (203, 154), (205, 154)]
    others = [(3001, 3002), (3004, 3005), (3005, 3008), (3008, 3018)]
    monitor = [
        Watch(branches=[row(net, *ends) for ends in west + east + others]),
        # The network lists all seven ties from their other end.
        Interface(name="WEST", branches=[-row(net, *ends) for ends in west], max_mw=200, min_mw=-200),
        Interface(name="EAST", branches=[-row(net, *ends) for ends in east], max_mw=350, min_mw=-350),
        Watch(buses=3001, vm_min_pu=0.95, vm_max_pu=1.05),
        Watch(buses=Subsystem(areas=2), vm_min_pu=0.94, vm_max_pu=1.06),
        Watch(buses=Subsystem(zones=5), vm_drop_pu=0.06, vm_rise_pu=0.055),
    ]
    assert len(assert_same_screen(net, set_of("savnw"), {"outages": outages, "monitor": monitor}).violation)


def test_go14():
    net = pflow.load(REAL / "go14.raw")
    outages = [Outage(name="G_1_1", gens=unit(net, 1)), Outage(name="L_2_4_BL", branches=row(net, 2, 4, "BL"))]
    monitor = Watch(branches=Subsystem(), buses=Subsystem(), vm_min_pu=0.9, vm_max_pu=1.1)
    assert_same_screen(net, set_of("go14"), {"outages": outages, "monitor": monitor})


def test_go500():
    net, outages = pflow.load(REAL / "go500.raw"), []
    for name, line in re.findall(r"CONTINGENCY (\S+)\n(.*)\nEND", (REAL / "go500.con").read_text()):
        words = line.split()
        if words[0] == "REMOVE":
            outages.append(Outage(name=name, gens=unit(net, words[5], words[2])))
        else:
            outages.append(Outage(name=name, branches=row(net, int(words[4]), int(words[7]), words[9])))
    assert len(outages) == 724
    assert assert_same_screen(net, {"outages": "go500.con"}, {"outages": outages}).outage.converged.all()


def test_ieee30_auto():
    net = pflow.load(REAL.parent / "raw" / "IEEE_30_bus.raw")
    limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.05, "vm_drop_pu": 0.05, "vm_rise_pu": 0.05}
    objects = {"outages": net.branch.id.tolist(), "monitor": Watch(branches=Subsystem(), buses=Subsystem(), **limits)}
    assert len(assert_same_screen(net, set_of("ieee30_auto"), objects).outage) == 41


def test_flowgates():
    """They are for a grid like savnw, but with other names and one more branch."""
    net = pflow.load(REAL / "savnw_v34.raw").with_bus(151, name="NUCPLNT")
    net = net.with_bus(3004, name="COGEN-3").with_bus(3003, name="LOADER")
    net = net.replace(branch=net.branch.append(from_bus=3003, to_bus=3004, x_pu=0.2, rate_a_mva=100, circuit="1"))
    gates, notes = read_monitor(REAL / "flowgates.mon", net)
    assert not notes and [gate.branches for gate in gates] == [(1,), (4,), (1,), (-len(net.branch),)]
    assert gates[0].outage == Outage(name="1001", branches=row(net, 151, 152, "2"))
    assert gates[2].outage == Outage(name="1003", gens=unit(net, 101))
    result = pflow.ContingencyScreen(net, outages=[], monitor=REAL / "flowgates.mon").solve()
    assert result.outage.name.tolist() == ["1001", "1002", "1003", "9001"]


def test_activsg200():
    """The names of its cases hold the buses and the circuit."""
    net, text = pflow.load(REAL / "activsg200.raw"), (REAL / "activsg200.aux").read_text(encoding="utf-8-sig")
    named = dict.fromkeys(re.findall(r'"([LT]_(\d{6})[^"]*?-(\d{6})[^"]*C(\w+))"', text))
    outages = [Outage(name=name, branches=row(net, int(start), int(end), c)) for name, start, end, c in named]
    assert len(outages) == 245
    assert_same_screen(net, {"outages": "activsg200.aux"}, {"outages": outages})


def everything_named(text):
    """A network with all the buses, branches and equipment that a syntax sample names."""
    buses = sorted({int(bus) for bus in re.findall(r"(?i)\bbus (\d+)", text)})
    ends = re.findall(r"(?i)BUS (\d+) TO (?:BUS )?(\d+)(?! TO|\d)(?: (?:CKT|CIRCUI?T) (\S+))?", text)
    ends = list(dict.fromkeys((int(start), int(end), circuit or "1") for start, end, circuit in ends if start != end))
    ends = [(start, end, circuit) for start, end, circuit in ends if end in buses]
    triples = list(dict.fromkeys(re.findall(r"(?i)BUS (\d+) TO BUS (\d+) TO BUS (\d+) CKT (\S+)", text)))
    stars = [900_000 + place for place in range(len(triples))]
    legs = [(int(bus), star, triple[3]) for star, triple in zip(stars, triples, strict=True) for bus in triple[:3]]
    labels = ["1", "2", "3", "5", "9", "G1", "A1", "id"]
    each = {"bus": np.repeat(buses, len(labels)), "unit_id": labels * len(buses)}
    start, end, circuit = zip(*ends, *legs, (buses[0], buses[-1], "Z"), strict=True)
    net = pflow.Network(
        bus=pflow.Buses(id=buses + stars, type=[3] + [2] * (len(buses) - 1) + [1] * len(stars)),
        gen=pflow.Generators(p_mw=10, **each),
        branch=pflow.Branches(from_bus=start, to_bus=end, circuit=circuit, x_pu=0.1),
    )
    return net.replace(
        load=pflow.Loads(p_mw=10, **each),
        shunt=pflow.Shunts(b_mvar=1, **each).append(b_mvar=1, mode="locked", **each),
        transformer=pflow.Transformers(star_bus=stars),
        winding=pflow.Windings(transformer=np.arange(len(legs)) // 3 + 1, branch=len(ends) + np.arange(len(legs)) + 1),
        link=pflow.Links(name="1"),
        converter=pflow.Converters(link=1, bus=[buses[0], buses[-1]], kind="lcc"),
    )


@pytest.mark.parametrize(("name", "count"), [("interpss_forms", 26), ("exago_case9", 9), ("ieee5_changes", 4)])
def test_every_line_is_understood(name, count):
    outages, notes = read_outages(REAL / f"{name}.con", everything_named((REAL / f"{name}.con").read_text()))
    assert len(outages) == count and not notes


def test_the_extensions_of_tara_are_refused_by_name(tmp_path):
    text = (REAL / "tara_forms.con").read_text(encoding="utf-8")
    subsystems = {name.upper(): pflow.Subsystem() for name in re.findall(r"(?i)subsystem ['\"]?([-\w]+)", text)}
    outages, _ = read_outages(REAL / "tara_forms.con", everything_named(text), subsystems, True)
    faults = [fault for reason in reasons(outages) if reason for fault in reason.split("; line ")]
    assert not [fault for fault in faults if not re.search("is not supported|no bus (of|has)", fault)]
    understood = {outage.name for outage, reason in zip(outages, reasons(outages), strict=True) if not reason}
    assert {"FAULT ON LINE A", "ABC", "3-WNDG_XFMR"} <= understood
    assert "FIRSTLEVEL" in reasons([outage for outage in outages if outage.name == "GEN CON B"])[0]
    (tmp_path / "a.con").write_text(text.replace("DISPATCH FIRSTLEVEL", "DISPATCH"), encoding="utf-8")
    outages, _ = read_outages(tmp_path / "a.con", everything_named(text), subsystems, True)
    assert not any(reasons([outage for outage in outages if outage.name.startswith("GEN CON")]))


def test_lists_without_their_networks():
    for name, pattern, count in (
        ("anarede_dctg.pwf", r"BARD +(\d+)", 287),
        ("powerworld_ctg.aux", r" (\d{3,4})(?= )", 1),
    ):
        numbers = [int(bus) for bus in re.findall(pattern, (REAL / name).read_text(encoding="latin-1"))]
        buses = sorted(set(numbers))
        ends = (numbers[:10:2], numbers[1:10:2])
        net = pflow.Network(
            bus=pflow.Buses(id=buses, type=[3] + [1] * (len(buses) - 1)),
            gen=pflow.Generators(bus=buses[0]),
            branch=pflow.Branches(from_bus=ends[0], to_bus=ends[1], x_pu=0.1),
        )
        outages, _ = read_outages(REAL / name, net)
        assert len(outages) == count
        assert outages[0].branches == (1, 2, 3, 4, 5) if count == 1 else [o.buses[0] for o in outages] == numbers
