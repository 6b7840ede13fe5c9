"""The adapter's time series against those of PyPSA's own `pf`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pflow
from pflow.adapters.pypsa import pf, screen
from tests.adapters.pypsa_grids import with_snapshots
from tests.support import case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
RESULTS = ("p", "q", "p0", "q0", "p1", "q1", "p2", "v_mag_pu", "v_ang")


@cache
def mixed():
    """Three sub-networks, one of them a single bus, with every kind of component."""
    n = with_snapshots(case("case14"), 3)
    n.transformers.loc["8", ["model", "g", "b", "r", "tap_side", "phase_shift"]] = "t", 0.002, -0.01, 0.004, 1, 3.0
    n.transformers.loc["9", ["g", "b"]] = 0.001, -0.02
    n.lines.loc["3", "g"] = 1e-5
    n.buses_t.v_mag_pu_set["2"] = [1.045, 1.03, 1.04]
    n.add("Bus", ["far", "farther", "heat"], v_nom=[380, 110, 1], carrier=["AC", "AC", "heat"])
    n.add("Transformer", "typed", bus0="far", bus1="farther", type="160 MVA 380/110 kV", tap_position=2)
    n.add("Line", "typed", bus0="12", bus1="14", type="Al/St 240/40 2-bundle 220.0", length=90, num_parallel=2)
    n.add("Line", "idle", bus0="1", bus1="14", x=50, active=False)
    n.add(
        "Generator",
        ["first", "boiler", "wind", "twin"],
        bus=["far", "heat", "9", "2"],
        p_set=[8, 1, 6, 4],
        q_set=1,
        p_nom=20,
    )
    n.generators.loc["twin", "control"] = "PV"
    n.add("Load", ["town", "heating"], bus=["farther", "heat"], p_set=[30, 9], q_set=[5, 0])
    n.add("StorageUnit", "battery", bus="10", p_set=pd.Series([2, -3, 0], n.snapshots), q_set=0.5)
    n.add("Store", "tank", bus="heat", p_set=2)
    n.add(
        "Link",
        "link",
        bus0="4",
        bus1="far",
        bus2="heat",
        p_set=pd.Series([10, 5, 20], n.snapshots),
        efficiency=0.9,
        efficiency2=0.1,
    )
    return n


def assert_series_agree(ours, theirs):
    for component in theirs.components:
        for name in RESULTS if len(component.static) else ():
            if name in component.dynamic and len(component.dynamic[name].columns):
                found, expected = ours.c[component.name].dynamic[name], component.dynamic[name]
                pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-6, obj=f"{component.name} {name}")


@pytest.mark.parametrize(
    "options",
    [{}, {"snapshots": pd.Timestamp("2030-01-01 01:00")}, {"distribute_slack": True}],
    ids=["all", "one", "shared"],
)
def test_the_power_flow(options):
    ours, theirs = mixed().copy(), mixed().copy()
    found, expected = pf(ours, **options), theirs.pf(x_tol=1e-9, **options)
    pd.testing.assert_frame_equal(found["converged"], expected["converged"], check_freq=False)
    assert found.converged.all(axis=None) and (found.error < 1e-6).all(axis=None)
    assert_series_agree(ours, theirs)


def test_a_snapshot_without_a_solution_spoils_no_other():
    n, whole = mixed().copy(), mixed().copy()
    n.loads_t.p_set.iloc[1] *= 9
    assert pf(n).converged.to_numpy().tolist() == [[True] * 3, [False, True, True], [True] * 3]
    pf(whole)
    assert n.buses_t.v_mag_pu.iloc[1, :14].isna().all() and np.isnan(n.generators_t.p.iloc[1, 0])
    np.testing.assert_allclose(n.buses_t.v_ang.iloc[2], whole.buses_t.v_ang.iloc[2], atol=1e-9)
    np.testing.assert_allclose(n.buses_t.v_ang["farther"], whole.buses_t.v_ang["farther"], atol=1e-9)


def test_the_screen_meets_pypsas_power_flow_of_each_outage():
    n, outages = with_snapshots(case("case14"), 2), ["2", ("Transformer", "10")]
    found = screen(n, branch_outages=outages).outage
    assert found.name.tolist() == ["Line 2", "Transformer 10"] and len(screen(n).outage) == 20
    for place, (component, name) in enumerate((("Line", "2"), outages[1])):
        after = n.copy()
        after.remove(component, name)
        after.pf(x_tol=1e-9)
        loading = max(
            (np.hypot(own.dynamic[f"p{end}"], own.dynamic[f"q{end}"]) / own.static.s_nom).max(axis=None)
            for own in (after.c.lines, after.c.transformers)
            for end in "01"
        )
        assert found.max_loading_pct[place] == pytest.approx(100 * loading, abs=1e-5)
        assert found.vm_min_pu[place] == pytest.approx(after.buses_t.v_mag_pu.min(axis=None), abs=1e-7)


def test_what_is_refused():
    n = mixed().copy()
    for call, message in (
        (lambda: pf(n, "noon"), "no snapshot 'noon'"),
        (lambda: pf(n, distribute_slack=True, slack_weights={"0": "p_set"}), "slack_weights"),
        (lambda: screen(n), "cannot vary v_mag_pu_set"),
        (lambda: screen(n, n.snapshots[0], ["nowhere"]), "nowhere"),
        (lambda: pf(case("case14")), "takes a pypsa.Network"),
    ):
        with pytest.raises(pflow.InputError, match=message):
            call()
    n.buses.loc["far", "carrier"] = "DC"
    with pytest.raises(pflow.InputError, match="carrier 'DC'"):
        pf(n)
