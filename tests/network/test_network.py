import pickle

import numpy as np
import pytest

import pflow
from tests.support import case, two_bus


def test_edits_return_a_new_network():
    net = case("case9")
    edited = net.with_bus([5, 7], load_p_mw=[1, 2]).with_gen(3, in_service=False).with_branch(range(1, 3), name="A")
    assert (edited.bus.load_p_mw[[4, 6]].tolist(), edited.gen.in_service[2]) == ([1, 2], False)
    assert edited.branch.name[:3].tolist() == ["A", "A", ""]
    assert (net.bus.load_p_mw[4], net.gen.in_service[2]) == (90, True)


def test_nothing_can_change_a_network():
    loads = np.array([0.0, 5.0])
    net = pickle.loads(pickle.dumps(two_bus().replace(bus=two_bus().bus.replace(load_p_mw=loads))))
    loads[1] = 7
    assert net.bus.load_p_mw[1] == 5
    with pytest.raises(ValueError, match="read-only"):
        net.bus.load_p_mw[1] = 1
    for holder, name in ((net, "base_mva"), (net.bus, "load_p_mw")):
        with pytest.raises(AttributeError):
            setattr(holder, name, 1)


def test_rows_can_be_added_and_removed():
    branch = case("case9").branch
    longer = branch.append(from_bus=[1, 2], to_bus=9, x_pu=0.3)
    assert (len(longer), longer.to_bus[-2:].tolist(), longer.in_service.all()) == (11, [9, 9], True)
    assert longer.take(longer.x_pu > 0.2).from_bus.tolist() == [1, 2]
    assert len(longer.take([])) == 0


def test_equipment_out_of_service_may_hold_bad_values():
    net = case("case9").with_branch(5, in_service=False, r_pu=0, x_pu=0).with_gen(3, in_service=False, vm_set_pu=0)
    assert pflow.PowerFlow(net).solve().converged


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pflow.Buses(id=[1, 2], load_p_mw=[1, 2, 3]), "load_p_mw has shape"),
        (lambda: pflow.Buses(load_p_mw=[1]), "needs the column id"),
        (lambda: pflow.Buses(id=1, pd=3), "no column pd"),
        (lambda: pflow.Buses(id=["a"]), "real numbers"),
        (lambda: pflow.Buses(id=1, load_p_mw=np.array([1j])), "real numbers"),
        (lambda: pflow.Network(bus=pflow.Buses(), gen=pflow.Generators()), "no bus"),
        (lambda: pflow.Network(bus={"id": [1]}, gen=pflow.Generators()), "must be of type Buses"),
        (lambda: two_bus().replace(base_mva=0), "base_mva"),
        (lambda: two_bus().with_bus(3, load_p_mw=1), "no bus 3"),
        (lambda: two_bus().with_bus(2, load_p_mw=np.nan), "bus row 2: load_p_mw is NaN"),
        (lambda: two_bus().with_bus(2, load_p_mw=[1, 2]), "2 values were given for 1 rows"),
        (lambda: two_bus().with_gen(0, p_mw=1), "no generator 0"),
        (lambda: two_bus().with_gen(1, regulated_bus=9), "unknown bus 9"),
        (lambda: two_bus().with_branch(1, tap=-1), "negative tap"),
        (lambda: two_bus().replace(tap_changer=pflow.TapChangers(branch=2, bus=2, vm_set_pu=1)), "unknown branch 2"),
        (lambda: case("case9").replace(gen=case("case9").gen.append(bus=5)), "cost_p has 3 rows for 4 generators"),
        (lambda: pflow.PowerFlow("case9"), "takes a Network"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(pflow.InputError, match=message):
        build()
