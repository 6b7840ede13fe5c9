"""`pf` and `screen`."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from pypsa.definitions.structures import Dict

from ... import options
from ...errors import InputError
from ...network.outage import Outage
from ...network.tables import PQ
from ...powerflow import status
from ...powerflow.result import PowerFlowResult
from ...screening.scenario_results import ScenarioScreenResult
from ...studies.batch import ScenarioScreen
from ...studies.simulator import Simulator
from ...table import Floats, some, sum_by
from ..precision import tightened
from .snapshots import BASE_MVA, BRANCHES, Snapshots

_LOGGER = logging.getLogger("pflow.adapters.pypsa")
_FLOWS = {"p0": "p_from_mw", "q0": "q_from_mvar", "p1": "p_to_mw", "q1": "q_to_mvar"}
_SHARING_ROUNDS = 30


def pf(
    n: Any,
    snapshots: Any = None,
    skip_pre: bool = False,
    x_tol: float = 1e-6,
    use_seed: bool = False,
    distribute_slack: bool = False,
    slack_weights: str = "p_set",
) -> Any:
    """Solve a PyPSA network as `n.pf` does, with its arguments, and write the results into its time series.

    Returns the frames `n_iter`, `error` and `converged`, by snapshot and sub-network. What is not solved gets NaN.
    Each snapshot starts from the one before, so `skip_pre` and `use_seed` change nothing.
    """
    given, x_tol = Snapshots(n, snapshots), options.positive("x_tol", x_tol)
    net, count = given.net, len(given.rows)
    shares = _unit_shares(given, slack_weights) if options.flag("distribute_slack", distribute_slack) else None
    impedance = np.hypot(net.branch.r_pu, net.branch.x_pu)[net.branch.in_service]
    tol = tightened(x_tol / BASE_MVA, impedance)
    live, units = Simulator(net, start="dc", tol=tol), np.arange(1, len(net.gen) + 1)
    buses, flows = np.empty((4, count, len(net.bus))), np.empty((4, count, len(net.branch)))
    verdicts, shared = np.empty((3, count, len(given.slack_bus))), np.zeros((count, len(given.slack_bus)))
    scheduled = given.by_bus(given.unit_bus, given.gen_p_mw) - given.load_p_mw
    for k in range(count):
        live.set_bus(net.bus.id, load_p_mw=given.load_p_mw[k], load_q_mvar=given.load_q_mvar[k])
        live.set_gen(units, p_mw=given.gen_p_mw[k], vm_set_pu=given.vm_set_pu[k, given.unit_bus])
        result, left = live.solve(), np.zeros(1)
        if shares is not None:
            result, shared[k], left = _shared(live, result, given, k, shares[k], scheduled[k], x_tol / 100)
        bus, error = result.bus, np.maximum(result.mismatch_pu * BASE_MVA, np.abs(left))
        buses[:, k] = bus.vm_pu, np.deg2rad(bus.va_deg), bus.p_mw, bus.q_mvar
        flows[:, k] = [getattr(result.branch, name) for name in _FLOWS.values()]
        solved = True if result.status == status.SOLVED else result.island.status == status.SOLVED
        verdicts[0, k], verdicts[1, k], verdicts[2, k] = (
            result.iterations,
            error,
            (solved & (np.abs(left) < x_tol)) | (error < x_tol),
        )

    converged = verdicts[2] > 0
    buses[:, ~converged[:, given.island]] = np.nan
    flows[:, ~converged[:, given.island[net.branch.from_bus - 1]] & net.branch.in_service] = np.nan
    _write_results(
        given, buses, flows, scheduled, None if shares is None else shares * shared[:, given.island[given.unit_bus]]
    )
    if not converged.all():
        _LOGGER.warning("the power flow has no solution in the snapshots %s", some(given.index[~converged.all(axis=1)]))
    columns = pd.Index([str(k) for k in range(converged.shape[1])], name="name")
    frames = {"n_iter": verdicts[0].astype(int), "error": verdicts[1], "converged": converged}
    return Dict({name: pd.DataFrame(values, given.index, columns) for name, values in frames.items()})


def screen(n: Any, snapshots: Any = None, branch_outages: Any = None, **options: Any) -> ScenarioScreenResult:
    """Every outage of a line or a transformer in every snapshot, in AC. `options` are those of `ScenarioScreen`.

    `branch_outages` lists the names of lines, or pairs such as ("Transformer", name); by default all that are active.
    """
    given = Snapshots(n, snapshots)
    net = given.net
    shares = [given.series(component, "s_max_pu") for component in BRANCHES]
    for name, tables in (("v_mag_pu_set", [given.vm_set_pu[:, net.bus.type != PQ]]), ("s_max_pu", shares)):
        if any((values != values[0]).any() for values in tables):
            raise InputError(f"a screen cannot vary {name}: choose snapshots in which it is the same")
    keys = [(component, name) for component in BRANCHES for name in n.c[component].static.index]
    row_of = {key: row for row, key in enumerate(keys, 1)}
    if branch_outages is None:
        branch_outages = [key for key, on in zip(keys, net.branch.in_service, strict=True) if on]
    listed = [branch_outages] if isinstance(branch_outages, str) else branch_outages
    chosen = [key if isinstance(key, tuple) else ("Line", key) for key in listed]
    if unknown := [key for key in chosen if key not in row_of]:
        raise InputError(f"branch_outages names {unknown[0]!r}, which is not a line or a transformer of the network")
    outages = [Outage(name=f"{key[0]} {key[1]}", branches=(row_of[key],)) for key in chosen]
    options = {"start": "dc"} | options
    patterns: dict[str, Any] = {
        "load_p_mw": given.load_p_mw,
        "load_q_mvar": given.load_q_mvar,
        "gen_p_mw": given.gen_p_mw,
    }
    return ScenarioScreen(net, outages=outages, **options).solve(names=list(given.index), **patterns)


def _unit_shares(given: Snapshots, weights: Any) -> Floats:
    """Snapshots x units: each one's part of its sub-network's imbalance. Without any weight, the slack has it all."""
    values = given.series("Generator", options.choice("slack_weights", weights, ("p_set", "p_nom", "p_nom_opt")))
    values = np.nan_to_num(values) * given.active("Generator")
    if not values.any():
        raise InputError(f"slack_weights: every generator's {weights} is 0")
    values = np.pad(values, ((0, 0), (0, len(given.unit_bus) - values.shape[1])))
    island, slacks = given.island[given.unit_bus], given.slack_unit.copy()
    slacks[slacks < 0] = np.arange(len(given.active("Generator")), len(island))
    totals = np.array([sum_by(island, row, len(slacks)) for row in values])
    values[:, slacks] += totals == 0
    return values / np.where(totals == 0, 1.0, totals)[:, island]


def _shared(
    live: Simulator, result: PowerFlowResult, given: Snapshots, k: int, shares: Floats, scheduled: Floats, tol_mw: float
) -> tuple[PowerFlowResult, Floats, Floats]:
    """Move each sub-network's imbalance to its units by the secant method. Gives what moved, and what is left."""
    island, slack, units = given.island[given.unit_bus], given.slack_bus, np.arange(1, len(shares) + 1)
    own = sum_by(given.unit_bus, shares, len(scheduled))[slack]
    moved, before = np.zeros(len(slack)), None
    left = np.where(
        result.converged, result.bus.p_mw[slack] - scheduled[slack], -sum_by(given.island, scheduled, len(slack))
    )
    for _ in range(_SHARING_ROUNDS):
        if not (np.abs(left) > tol_mw).any():
            break
        slope = np.ones(len(slack))
        if before is not None:
            np.divide(before[1] - left, moved - before[0], out=slope, where=moved != before[0])
        before, moved = (moved, left), moved + np.nan_to_num(left / np.clip(slope, 0.5, 2.0))
        live.set_gen(units, p_mw=given.gen_p_mw[k] + shares * moved[island])
        result = live.solve()
        left = result.bus.p_mw[slack] - scheduled[slack] - own * moved
    return result, moved, left


def _write_results(given: Snapshots, buses: Floats, flows: Floats, scheduled: Floats, shared_mw: Floats | None) -> None:
    """As in PyPSA, one unit takes all the Mvar that its bus needs."""
    n, (vm, va, p, q), results = given.n, buses, dict(given.given)
    gen_p, gen_q = results["Generator", "p"], results["Generator", "q"]
    at, sign = np.flatnonzero(given.holding_unit >= 0), n.c.generators.static["sign"].to_numpy(float)
    gen_q[:, given.holding_unit[at]] += (q + given.load_q_mvar)[:, at] / sign[given.holding_unit[at]]
    if shared_mw is None:
        slacks, at = (values[given.slack_unit >= 0] for values in (given.slack_unit, given.slack_bus))
        gen_p[:, slacks] += (p - scheduled)[:, at] / sign[slacks]
    else:
        gen_p += shared_mw[:, : len(sign)] / sign
    results |= {("Bus", "v_mag_pu"): vm, ("Bus", "v_ang"): va, ("Bus", "p"): p, ("Bus", "q"): q}
    shunt, at = n.c.shunt_impedances.static, given.buses("ShuntImpedance")
    for power, name in (("p", "g_pu"), ("q", "b_pu")):
        counts = given.active("ShuntImpedance") & ~given.is_alone[at]
        results["ShuntImpedance", power] = vm[:, at] ** 2 * shunt[name].to_numpy(float) * counts
    for name, values in zip(_FLOWS, flows, strict=True):
        results["Line", name], results["Transformer", name] = np.split(values, [len(n.c.lines.static)], axis=1)
    for (component, name), values in results.items():
        own = n.c[component]
        whole = own.dynamic[name].reindex(n.snapshots, columns=own.static.index, fill_value=float(name == "v_mag_pu"))
        merged = whole.to_numpy(float, copy=True)
        merged[given.rows] = values
        own.dynamic[name] = pd.DataFrame(merged, n.snapshots, own.static.index)
