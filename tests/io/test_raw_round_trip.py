"""A RAW file that pflow writes gives back the equipment, or `save` says what it lost."""

import numpy as np
import pytest

import pflow
from pflow.network.equipment import DETAIL_TABLES, switched_off
from pflow.network.identifiers import IDENTIFIED
from pflow.notes import code_of
from tests.io.samples import DATA, TABLES, assert_close_networks, edited, injections, read, ybus
from tests.network.test_equipment import grid

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning")

FOUR, DEVICES = "four_bus_33.raw", "devices.raw"
BANK = "4, 1, 0, 1, 1.03, 0.97, 0, 100, '', 6, 1, -4, 3, 6"


@pytest.fixture
def saved(tmp_path):
    """The network read back, the codes of what was lost, and the file's text. The equations must not change."""

    def save(net, **options):
        codes = {code_of(note) for note in pflow.save(net, tmp_path / "a.raw", **options)}
        again = pflow.load(tmp_path / "a.raw")
        live = np.ix_(*[net.bus.type != 4] * 2)
        np.testing.assert_allclose(ybus(again)[live], ybus(net)[live], rtol=0, atol=1e-10)
        np.testing.assert_allclose(injections(again, 0.9), injections(net, 0.9), rtol=0, atol=1e-10)
        np.testing.assert_allclose(injections(again.scaled(1.5)), injections(net.scaled(1.5)), rtol=0, atol=1e-10)
        return again, codes, (tmp_path / "a.raw").read_text(encoding="utf-8")

    return save


def writable():
    """The sample of devices, without what version 33 cannot hold."""
    net = edited(DEVICES, "0.9, 0.02", "0.9, 0", "0, 0, 440", "-1, -4, 440", "5, '1', 1, 1, 2", "55, '1', 0, 1, 2")
    net = net.replace(link=net.link.take(net.link.kind != "multi_terminal"), branch=net.branch.take(np.arange(6)))
    net = net.with_bus(net.bus.id[:6], vm_emergency_min_pu=0.8, vm_emergency_max_pu=1.2)
    return net.replace(
        svc=net.svc.replace(q_mvar=7.5),
        converter=net.converter.replace(q_mvar=net.converter.q_mvar + 3 * (net.converter.bus != 3)),
    )


@pytest.mark.parametrize(("live", "told"), [(True, set()), (False, {"devices_blocked", "corrections_applied"})])
def test_all_equipment_comes_back(live, told, saved):
    again, codes, _ = saved(writable(), live_devices=live)
    assert codes == told
    assert_close_networks(again, writable(), TABLES + DETAIL_TABLES)


@pytest.mark.parametrize(
    "bank",
    [
        "4, 1, 0, 1, 1.03, 0.97, 0, 100, '', -4, 1, -4, 3, 6",
        "4, 0, 1, 1, 1.05, 0.95, 0, 100, '', 20, 4, 10",
        "4, 2, 0, 0, 1.05, 0.95, 30, 50, '', 20, 4, 10",
        *(f"4, {mode}, 0, 1, 0.6, 0.4, 2, 100, 'OTHER', 20, 4, 10" for mode in (3, 4, 5, 6)),
    ],
)
def test_a_switched_shunt_is_written_as_it_was_read(bank, saved):
    _, codes, text = saved(edited(FOUR, BANK, bank))
    assert (codes, f"\n{bank}\n" in text) == (set(), True)


@pytest.mark.parametrize(
    "control",
    [
        "1, -30, 1.1, 0.9, 1.02, 0.98, 17",
        "1, -1, 1.1, 0.9, 1.02, 0.98, 17",
        "-1, 4, 1.05, 0.95, 1.02, 0.98, 9",
        "2, 0, 1.1, 0.9, 20, -10, 17",
        "3, 0, 20, -10, 35, 25, 31",
        "-3, 0, 20, -10, 35, 25, 31",
        "5, 0, 20, -10, 35, 25, 31",
        "0, 0, 30, -30, 1.1, 0.9, 61",
    ],
)
def test_a_tap_control_is_written_as_it_was_read(control, saved):
    _, codes, text = saved(edited(FOUR, "1, 4, 1.1, 0.9, 1.02, 0.98, 17", control, "\n1, 0\n", "\n1.25, 66\n"))
    assert (codes, "\n1.25, 66\n" in text) == (set(), True)
    written = next(line for line in text.split("\n") if ", 60, 70, 80, " in line)
    assert list(map(float, written.split(",")))[:13] == pytest.approx(
        [0.975, 0, 0, 60, 70, 80, *map(float, control.split(","))]
    )


def test_the_controls_that_studies_read_come_first(saved):
    net = read(FOUR)
    again = saved(net.replace(tap_changer=net.tap_changer.replace(vm_set_pu=1.03, tap_max=1.2)))[0]
    assert (again.tap_changer.vm_set_pu[0], again.winding.tap_max[0]) == pytest.approx((1.03, 1.2))
    again = saved(net.replace(tap_changer=pflow.TapChangers(), switched_shunt=pflow.SwitchedShunts()))[0]
    assert (len(again.tap_changer), again.winding.control[0], again.shunt.mode[1]) == (0, "voltage", "locked")


@pytest.mark.parametrize("held", [0, 1.02])
def test_a_range_without_blocks(held, saved):
    net = read(FOUR).replace(switched_shunt=pflow.SwitchedShunts(bus=4, b_min_mvar=-5, b_max_mvar=25, vm_set_pu=held))
    again, codes, text = saved(net)
    assert_close_networks(again, net, ["switched_shunt"])
    assert codes == {"shunts_as_ranges"} | ({"shunts_locked"} if held == 0 else set())
    assert (again.shunt.block_mvar[1].tolist(), "\n4, 0, 1, 1, 1, 1," in text) == ([-5, 6, 19], held == 0)


def test_switched_shunts_at_one_bus_become_one(saved):
    net = read(FOUR)
    more = {"block_steps": [[2, 1], [1, 0]], "block_mvar": [[6, -9], [5, 0]], "band_min_pu": 0.97, "band_max_pu": 1.03}
    net = net.replace(shunt=net.shunt.append(bus=4, mode=["discrete", "locked"], b_mvar=[12, 5], **more))
    again, codes, _ = saved(net)
    assert_close_networks(again, net, ["switched_shunt"])
    assert {"shunts_merged", "shunts_fixed"} <= codes
    assert (again.shunt.block_steps[-1].tolist(), again.shunt.block_mvar[-1].tolist()) == ([1, 1, 5], [-4, -9, 6])


def test_static_generators_and_switches_come_back(saved):
    net = edited("four_bus_35.raw", "1, 1, 1, 2, ''", "2, 0, 1, 1, ''", "4, '1', 1, 0, 1", "4, 'B', 1, 0, 1")
    again, codes, _ = saved(net)
    assert_close_networks(again, net, ["load", "static_gen", "switch"])
    assert (codes, again.shunt.id[1]) == ({"static_gens_as_loads", "blocks_lost"}, "switched shunt 4:B")


def test_an_unscalable_load_never_turns_into_a_fixed_injection(saved):
    net = read(FOUR)
    again = saved(net.replace(load=net.load.replace(unit_id=["1", "1", "FX"], scalable=[True, False, False])))[0]
    assert (again.load.scalable.tolist(), again.bus.fixed_p_mw.any()) == ([True, False, False], False)


@pytest.mark.parametrize(("legs", "whole"), [([4], True), ([5], True), ([6], True), ([4, 5, 6], True), ([4, 5], False)])
def test_three_windings_with_some_out_of_service(legs, whole, saved):
    net = writable().with_branch(legs, in_service=False)
    again, codes, _ = saved(net)
    assert again.branch.in_service.tolist() == net.branch.in_service.tolist()
    assert (again.transformer.star_bus.any(), "transformers_split" in codes) == (whole, not whole)


def with_rows(net, table, **columns):
    return net.replace(**{table: getattr(net, table).replace(**columns)})


@pytest.mark.parametrize(
    ("edit", "code"),
    [
        (lambda net: net.with_bus(7, load_p_mw=1), "transformers_split"),
        (lambda net: net.with_bus(1, fixed_p_mw=-80), "devices_lost"),
        (lambda net: with_rows(net, "svc", kind="svc"), "devices_lost"),
        (lambda net: with_rows(net, "correction", factor_imag=0.1), "corrections_lost"),
        (lambda net: with_rows(net, "transformer", corrects_pairs=True), "corrections_lost"),
        (lambda net: switched_off(net, ["link 1-6:LINK"]), "blocked_links"),
        (lambda net: net.with_branch([1, 2, 3], rate_a_mva=9, rated_by_current=[1, 1, 0]), "rating_units_changed"),
        (lambda net: net.with_gen(1, id="hydro"), "ids_lost"),
        (lambda net: with_rows(net, "load", name="mill"), "names_lost"),
    ],
)
def test_each_loss_is_told(edit, code, saved):
    assert code in saved(edit(writable()))[1]


def test_a_star_point_is_numbered_anew(tmp_path):
    assert "stars_renumbered" in map(code_of, pflow.save(grid(), tmp_path / "a.raw"))
    again = pflow.load(tmp_path / "a.raw")
    assert (again.bus.id.tolist(), again.transformer.id[0]) == ([1, 2, 3, 4, 5], "transformer 1-2-3:1")
    np.testing.assert_allclose(ybus(again), ybus(grid()), atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_any_equipment_may_be_out_of_service(seed, saved):
    rng, net = np.random.default_rng(seed), (read(DEVICES), grid())[seed % 2]
    ids = np.concatenate([getattr(net, table).id for table in DETAIL_TABLES if table in IDENTIFIED])
    net = switched_off(net, rng.choice(ids, 4))
    again = saved(net)[0]
    assert again.load.in_service[: len(net.load)].tolist() == net.load.in_service.tolist()


def test_an_order_that_is_edited_in_the_file_counts(saved):
    text = saved(writable(), live_devices=True)[2].replace("'LINK', 1, 10, 100,", "'LINK', 1, 10, 60,")
    assert read("a.raw", text).converter.p_mw[0] == pytest.approx(-60)


def test_additions_count_only_under_a_header_of_a_known_format(saved):
    text = saved(read("four_bus_35.raw"))[2]
    plain = read("a.raw", text.replace("written by pflow in its format 2", ""))
    assert (len(plain.static_gen), plain.load.p_mw[-1], plain.load.scalable[-1]) == (0, -5, False)
    with pytest.raises(pflow.InputError, match="line 1: a later pflow wrote this file, in its format 3"):
        read("a.raw", text.replace("format 2", "format 3"))


@pytest.mark.parametrize("suffix", [".raw", ".m"])
@pytest.mark.parametrize("name", ["devices", "four_bus_33"])
def test_files_of_the_first_release_open_whole(name, suffix):
    net, source = pflow.load(DATA / "stored" / "networks-1" / (name + suffix)), read(f"{name}.raw")
    np.testing.assert_allclose(ybus(net), ybus(source), rtol=0, atol=1e-10)
    np.testing.assert_allclose(injections(net.scaled(2), 0.9), injections(source.scaled(2), 0.9), rtol=0, atol=1e-10)
    assert_close_networks(net, source, ["gen", "tap_changer", "switched_shunt", "area"])
