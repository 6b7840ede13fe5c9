"""The jobs whose released answers are kept. They use the public interface alone, so they run under any version."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np

import pflow
from pflow import Contract, Outage

FOLDER = Path(__file__).parent / "data" / "released"


def rated(net):
    """Gives every branch a rating, so that outages cause overloads."""
    return net.replace(branch=net.branch.replace(rate_a_mva=np.round(25 + 7 / np.abs(net.branch.x_pu))))


def zip_loads(net):
    """Makes 30 % of each load a constant current and 20 % a constant admittance, and adds a fixed injection."""
    parts = {"load": 0.5, "load_current": 0.3, "load_admittance": 0.2}
    columns = {f"{part}_p_mw": share * net.bus.load_p_mw for part, share in parts.items()}
    columns |= {f"{part}_q_mvar": share * net.bus.load_q_mvar for part, share in parts.items()}
    return net.replace(bus=net.bus.replace(**columns)).with_bus(12, fixed_p_mw=4, fixed_q_mvar=-1)


def switches():
    """Closed switches in IEEE 14: one to a load, one that carries a line, a loop of two, and an ideal transformer."""
    net = rated(pflow.load("case14"))
    net = net.replace(
        bus=net.bus.append(id=[21, 22, 23, 24], load_p_mw=[3, 8, 5, 4], load_q_mvar=[1, 2, 2, 1]),
        branch=net.branch.append(
            from_bus=[9, 2, 13, 13, 4], to_bus=[21, 22, 23, 23, 24], x_pu=0, tap=[0, 0, 0, 0, 0.98], rate_a_mva=18
        ),
    )
    return net.with_branch(17, from_bus=21)


def islands():
    """IEEE 14 and the nine-bus case as two islands, with a dead island, an isolated bus and an open branch."""
    first, second = rated(pflow.load("case14")), pflow.load("case9")
    gen, branch = second.gen, second.branch
    bus = first.bus.append(**columns(second.bus, "type load_p_mw load_q_mvar"), id=second.bus.id + 100, area=2)
    gen = first.gen.append(**columns(gen, "p_mw q_max_mvar q_min_mvar vm_set_pu p_max_mw p_min_mw"), bus=gen.bus + 100)
    ends = {"from_bus": branch.from_bus + 100, "to_bus": branch.to_bus + 100}
    branch = first.branch.append(**columns(branch, "r_pu x_pu b_pu rate_a_mva"), **ends)
    return pflow.Network(
        bus=bus.append(id=[201, 202, 203], type=[1, 1, 4], load_p_mw=[5, 6, 7]),
        gen=gen,
        branch=branch.append(from_bus=[201, 14, 14], to_bus=[202, 203, 105], x_pu=0.1, in_service=[1, 1, 0]),
        cost_p=first.cost_p.append(**columns(second.cost_p, "model count data")),
    )


def oddities():
    """IEEE 30 with a phase shift, end shunts, a parallel line, two units on a bus, and a unit that is off."""
    net = rated(pflow.load("case_ieee30")).with_branch(15, shift_deg=2).with_branch(5, b_from_pu=-0.05, g_to_pu=0.002)
    units = {"bus": [2, 5], "p_mw": [15, 30], "vm_set_pu": [1.045, 1.01], "in_service": [1, 0]}
    return net.replace(
        gen=net.gen.append(**units, q_max_mvar=12, q_min_mvar=-6, p_max_mw=35),
        branch=net.branch.append(from_bus=3, to_bus=1, r_pu=0.06, x_pu=0.2, rate_a_mva=55),
        cost_p=net.cost_p.append(count=3, data=[[0.03, 22, 0], [0.02, 30, 0]]),
    )


def controlled():
    """IEEE 14 with two tap changers, of which one runs to its limit, a phase shifter and a remote unit."""
    net = pflow.load("case14").with_gen(4, regulated_bus=12, vm_set_pu=1.05)
    return net.replace(
        tap_changer=pflow.TapChangers(branch=[9, 10], bus=[9, 5], vm_set_pu=[1.05, 1.0], tap_min=0.92, tap_max=1.05),
        phase_shifter=pflow.PhaseShifters(branch=8, p_set_mw=35),
        switched_shunt=pflow.SwitchedShunts(bus=9, b_min_mvar=0, b_max_mvar=30),
    )


def wide(net):
    """Without ratings, and with room for the reference to absorb reactive power."""
    return net.replace(branch=net.branch.replace(rate_a_mva=0)).with_gen(1, q_min_mvar=-100, q_max_mvar=100)


def two_buses():
    return pflow.Network(
        bus=pflow.Buses(id=[1, 2], type=[3, 1], load_p_mw=[0, 100], load_q_mvar=[0, 50]),
        gen=pflow.Generators(bus=1, q_min_mvar=-100, q_max_mvar=100),
        branch=pflow.Branches(from_bus=1, to_bus=2, r_pu=0.02, x_pu=0.1),
        switched_shunt=pflow.SwitchedShunts(bus=2),
    )


def columns(table, names):
    return {name: getattr(table, name) for name in names.split()}


BUILT = {
    "rated14": lambda: rated(pflow.load("case14")),
    "rated118": lambda: rated(pflow.load("case118")),
    "heavy14": lambda: pflow.load("case14").scaled(4.5),
    "zip14": lambda: zip_loads(rated(pflow.load("case14"))),
    "zip57": lambda: zip_loads(rated(pflow.load("case57"))),
    "wide_zip14": lambda: wide(grid("zip14")),
    "wide_switches": lambda: wide(grid("switches")),
    "two_buses": two_buses,
    "switches": switches,
    "islands": islands,
    "oddities": oddities,
    "controlled": controlled,
}


@cache
def grid(name):
    if name in BUILT:
        return BUILT[name]()
    with warnings.catch_warnings(action="ignore", category=pflow.DataWarning):
        return pflow.load(FOLDER / name if "." in name else name)


class Job:
    """A study of a grid, or of a bundled study file. An option may be a function of the network."""

    def __init__(self, kind, source, given=None, **options):
        self.kind, self.source, self.given, self.options = kind, source, given or {}, options
        words = [f"{name}={shown(value)}" for name, value in (options | self.given).items()]
        self.name = ",".join([source, *words])

    @property
    def network(self):
        return grid(self.source)

    def solve(self, disturb=lambda net: net, **more):
        study = getattr(pflow, self.kind)
        if self.source.endswith(".toml"):
            return study.from_file(self.source.removesuffix(".toml"), **self.options).solve()
        net = disturb(self.network)
        options, given = (
            {name: value(net) if callable(value) else value for name, value in each.items()}
            for each in (self.options, self.given)
        )
        return study(net, **options, **more).solve(**given)

    def solve_alone(self, row):
        """One of its scenarios, which must be given as arrays."""
        given = {name: value(self.network) if callable(value) else value for name, value in self.given.items()}
        return Job(self.kind, self.source, {name: given[name][row : row + 1] for name in given}, **self.options).solve()


def shown(value):
    if callable(value):
        return value.__name__
    return str(value) if np.isscalar(value) else f"[{len(value)}]"


def solved(net):
    return pflow.PowerFlow(net, q_limits=True).solve()


def optimum(net):
    return pflow.OptimalPowerFlow(net).solve()


def target(net):
    """A direction in which the loads grow unevenly, and the units by a fifth."""
    growth = 1 + np.arange(len(net.bus)) % 3 / 2
    bus = net.bus.replace(load_p_mw=growth * net.bus.load_p_mw, load_q_mvar=growth * net.bus.load_q_mvar)
    return net.replace(bus=bus, gen=net.gen.replace(p_mw=1.2 * net.gen.p_mw))


def mixed(_):
    """Outages of several elements, for the grids that contain IEEE 14. The last three lose the reference."""
    return [
        8,
        (3, 4),
        (17, 20),
        Outage(name="unit and line", gens=2, branches=7),
        Outage(loads=[3, 9], shunts=9),
        Outage(buses=6, gens=3),
        (1, 2),
        Outage(gens=1, loads=3),
        Outage(buses=1, loads=[3, 4]),
    ]


def uneven_loads(net):
    return net.bus.load_p_mw * (1 + 0.3 * np.sin(np.outer(np.arange(1, 7), np.arange(len(net.bus)))))


def uneven_outputs(net):
    return net.gen.p_mw * (1 + 0.1 * np.cos(np.outer(np.arange(1, 7), np.arange(len(net.gen)))))


ODD = ("zip14", "switches", "islands", "oddities")
FILES = ("four_bus_33.raw", "five_bus.pwf")
LIMITS = ({}, {"q_limits": True})


def power_flows():
    def job(source, **options):
        return Job("PowerFlow", source, **options)

    bundled = ("case9", "case57", "case118", "case300", "case1354pegase")
    for source in (*bundled, *ODD, *FILES, "four_bus_35.raw", "four_bus.cdf", "devices.raw", "controlled"):
        yield from (job(source, **limits) for limits in LIMITS)
    methods = "newton newton_rectangular newton_complex optimal_multiplier iwamoto levenberg_marquardt"
    for method in f"{methods} levenberg_marquardt_complex fast_decoupled_xb fast_decoupled_bx dc".split():
        yield from (job(source, method=method, start="flat") for source in (*ODD, "heavy14"))
        if method != "dc":
            yield job("oddities", method=method, q_limits=True)
    for source in ("ill11", "ill11pv", "ill43", "chagas3", "heavy14"):
        yield job(source, start="flat")
    yield job("ill11", method="levenberg_marquardt_complex", start="flat", step_tol=1e-3, damping_floor=0.65)
    for source in (*ODD, "case118", *FILES):
        yield from (job(source, shared_slack=True, **limits) for limits in LIMITS)
    for controls in (["tap"], ["shifter"], ["remote"], ["tap", "shifter", "remote"]):
        for source in ("controlled", *FILES):
            yield from (job(source, **{f"{kind}_control": True for kind in controls}, **limits) for limits in LIMITS)
    yield job("case14", q_limits=True, slack_q_limits=True)
    yield from (job("case118", method="newton", q_limits=True, q_schedule=when) for when in ("early", "late"))
    yield from (job("oddities", start=start) for start in ("dc", solved))
    yield job("four_bus_33.raw", rating="B", vm_min_pu=1.0, vm_max_pu=1.015)


def screens():
    def job(source, **options):
        return Job("ContingencyScreen", source, **options)

    for limits in LIMITS:
        for source in (*ODD, "zip57"):
            for kind in ("branches", "gens", "loads", "shunts", "buses"):
                yield job(source, outages=kind, **limits)
        for source in ("rated14", "zip14", "switches", "islands"):
            yield job(source, outages=mixed, details=[8, "unit and line", "branch 1 + branch 2"], **limits)
            yield job(source, outages=mixed, pickup="participation", **limits)
        for source in ("rated118", "case300", "controlled", *FILES):
            yield job(source, **limits)
        for kind in ("gens", "loads", "buses"):
            yield job("four_bus_33.raw", outages=kind, **limits)
            yield job("oddities", outages=kind, pickup="participation", **limits)
        yield job("rated118", outages="gens", pickup="participation", **limits)
        yield job("case1354pegase", outages=range(1, 1992, 16), **limits)
    yield job("rated118", outages="gens")
    yield job("rated14", pairs=True)
    yield job("case57", full_ladder=True, start="flat", q_limits=True)
    yield job("oddities", start=solved, q_limits=True)
    yield job("oddities", monitor_branches=range(1, 12), monitor_buses=[26, 29, 30], vm_min_pu=0.99, vm_max_pu=1.07)
    yield job("oddities", loading_threshold_pct=10, vm_threshold_pu=0.001, q_threshold_mvar=20, rating="C")
    yield job("heavy14")


def batches():
    day = {"load_factor": [0.6, 0.9, 1.1, 1.4, 6.0], "follow_load": True}
    uneven = {"load_p_mw": uneven_loads, "gen_p_mw": uneven_outputs}
    for limits in LIMITS:
        for source in (*ODD, *FILES):
            yield Job("ScenarioBatch", source, day, voltages=True, flows=True, **limits)
            yield Job("ScenarioBatch", source, uneven, voltages=True, **limits)
        yield Job("ScenarioBatch", "rated118", day, **limits)
        yield Job("ScenarioBatch", "case1354pegase", {"load_factor": [0.9, 1.02], "follow_load": True}, **limits)
    by_area = {"load_factor": {2: [0.5, 1.3]}, "gen_factor": [0.9, 1.1], "load_q_mvar": {14: [0, 20]}}
    yield Job("ScenarioBatch", "islands", by_area | {"names": ["night", "noon"]}, monitor_buses=[14], vm_min_pu=1.0)


def scenario_screens():
    day = {"load_factor": [0.7, 1.05, 1.3, 6.0], "follow_load": True}
    for limits in LIMITS:
        for source in (*ODD, "four_bus_33.raw"):
            yield Job("ScenarioScreen", source, day, **limits)
        yield Job("ScenarioScreen", "zip14", {"load_p_mw": uneven_loads}, outages=mixed, **limits)
        yield Job("ScenarioScreen", "oddities", day, outages="gens", pickup="participation", **limits)
    yield Job("ScenarioScreen", "rated118", {"gen_p_mw": uneven_outputs})


def continuations():
    def job(source, **options):
        return Job("ContinuationPowerFlow", source, **options)

    for source in ("case14", "case57", "case118", "case300", "heavy14", *ODD, *FILES):
        yield from (job(source, q_limits=limits) for limits in (True, False))
    for source in ("zip14", "oddities"):
        yield from (job(source, direction=direction) for direction in ("loads", target))
        yield job(source, buses=[10, 12, 14])
        for option in ("shared_slack", "slack_q_limits", "lower_half", "stop_at_flow"):
            yield job(source, **{option: True})
    yield job("islands", areas=[2])
    yield job("case118", stop_at_voltage=True, vm_min_pu=0.9)
    yield job("case1354pegase")
    for source in ("case14", "case_ieee30", "zip57"):
        for method in ("local_parameter", "tangent_index", "hybrid", "curtailment", "direct"):
            yield job(source, method=method)
            if method != "hybrid":  # as printed it wanders on most grids, by steps that depend on rounding
                yield from (job(source, method=method, published=True, q_limits=limits) for limits in (True, False))
    for cut in ("normal_component", "nonlinear_programming", "bisection"):
        yield from (job("case_ieee30", method="curtailment", cut=cut, published=on) for on in (True, False))
    yield job("case_ieee30", method="local_parameter", published=True, gain=1)
    for source in ("case14", "two_buses"):
        yield from (job(source, method="hybrid", published=True, detection=on, q_limits=False) for on in "pq")
    yield job("case14", method="direct", published=True, q_limits=False, first_load_factor=4.5)


def margins():
    def job(source, **options):
        return Job("MarginScreen", source, **options)

    for source in (*ODD, "case57", *FILES):
        yield job(source, required_margin_pct=30)
    for kind in ("gens", "loads", "shunts", "buses", mixed):
        yield from (job("zip14", outages=kind, q_limits=limits) for limits in (True, False))
    yield from (job(source, outages=mixed) for source in ("switches", "islands"))
    yield from (job("rated14", outages=mixed, direction=direction) for direction in ("loads", target))
    yield job("rated14", outages=mixed, buses=[9, 14])
    yield job("case118", outages=range(1, 187, 6))
    yield job("case14", outages=[3, 7, 13, 14], pairs=True)


def compensations():
    for source in ("case9", "case14", "case_ieee30", "zip14", "switches"):
        yield Job("ReactiveCompensation", source)
    yield Job("ReactiveCompensation", "case14", least_resistance_pu=0.005)


def collapses():
    for source in ("case9", "case14", "zip14", "switches"):
        yield Job("ClosestCollapse", source)
    yield Job("ClosestCollapse", "case_ieee30", buses=[26, 30], q_limits=False, starts=2)


def optimal_power_flows():
    def job(source, **options):
        return Job("OptimalPowerFlow", source, **options)

    for source in ("case9", "case57", "case118", "case300", "heavy14", *ODD):
        yield job(source)
    for objective in ("losses", "voltage_deviation", "loadability", "max_loading"):
        yield from (job(source, objective=objective) for source in ("case14", "wide_zip14", "wide_switches"))
    yield from (job(source, objective="max_loading") for source in ("case9", "two_buses"))
    yield from (job("two_buses", objective=f"{end}_shunt", shunt_control=True) for end in ("least", "largest"))
    for objective in ("cost", "losses", "voltage_deviation", "loadability"):
        for source in ("controlled", "case_ieee30"):
            yield job(source, objective=objective, tap_control=True, shunt_control=True)
    yield from (job(source, objective="losses") for source in (*FILES, "case118"))
    methods = "primal_dual predictor_corrector largest_step centrality_corrections predictor_corrector_centrality"
    for method in f"{methods} separate_steps step_optimised".split():
        yield job("oddities", method=method)
        yield job("case14", method=method, published=True, objective="losses", tap_control=True)
        yield job("case_ieee30", method=method, published=True, objective="loadability")
    yield job("oddities", method="monotone")
    for start in ("flat", "case", "power_flow", "clamped", "least_violation", optimum):
        yield job("zip14", start=start)
    yield job("zip14", start=optimum, warm_start=True, vm_min_pu=1.0, vm_max_pu=1.05)


def optimal_continuations():
    def job(source, **options):
        return Job("OptimalContinuation", source, **options)

    yield from (job(f"{name}.toml") for name in ("t1", "t2-hard", "t2-s2", "ieee57-a"))
    yield job("t2.toml", step=0.3)
    for objective in ("emission", "weighted"):
        yield job("t2.toml", objective=objective, load_factor=[1, 2])
    for control in ("switching", "complementarity", "one_way", "kept"):
        yield job("case14", control=control, load_factor=[1, 1.3, 1.6])
    for source in ODD:
        yield job(source, load_factor=[1, 1.2])
    for objective in ("loadability", "max_loading"):
        yield job("zip14", objective=objective)
    yield job("case14", objective="least_mismatch", load_factor=[1.5, 2])
    yield job("rated14", voltage_limits=True, branch_limits=True, step=0.2)
    yield job("case14", direction=target, load_factor=[1, 1.5])


def fronts():
    yield Job("ParetoContinuation", "t2.toml", load_factor=[1, 2], divisions=4)
    for front in ("normal_boundary", "weighted_sum"):
        yield Job("ParetoContinuation", "ieee57-a.toml", load_factor=[1.1], divisions=4, front=front)


def plans():
    def job(source, **options):
        return Job("ReactivePlanning", source, threads=1, **options)

    yield job("beordo14.toml")
    yield job("beordo14.toml", discrete=True, check=False, reading="B")
    band = {"vm_min_pu": 0.92, "vm_max_pu": 1.08, "gen_vm_min_pu": 0.95, "gen_vm_max_pu": 1.1, "slack_q_limits": False}
    for source in ("zip14", "switches"):
        yield job(source, load_factor=[0.8, 0.9], outages=[4, 5, 11, 14, 17], tap_control=True, **band)
    yield job("case14", load_factor=[0.9, 1.0], outages=[4, 16], all_at_once=True, shunt_control=True, **band)
    yield job("case14", load_factor=[1.3, 1.35], outages=[1, 3, 10], **band)


CONTRACTS = [Contract("smelter", gens=[2], load_p_mw={3: 25}), Contract("region", gens=[1, 2], buses=[9, 13, 14])]


def markets():
    for name in ("cortiano5-light", "cortiano5-heavy", "cortiano14", "cortiano14-central-q"):
        yield Job("MarketDispatch", f"{name}.toml")
    yield Job("MarketDispatch", "cortiano5-light.toml", model="complete")
    for source in ("zip14", "switches"):
        yield Job("MarketDispatch", source, contracts=CONTRACTS, fixed_cost=1)
    yield Job("MarketDispatch", "rated14", contracts=CONTRACTS, branch_limits=True, objective="losses")
    yield Job("MarketDispatch", "zip14", contracts=CONTRACTS, model="complete", fixed_cost=2, generator_share=0.3)


def allocations():
    for source in ("zip14", "switches", "islands"):
        yield Job("Allocation", source, solution=solved, contracts=CONTRACTS, fixed_cost=1)
    yield Job("Allocation", "rated14", solution=optimum, contracts=CONTRACTS, split_p_mw={"smelter": {2: 25}})


STUDIES = {
    "power_flow": power_flows,
    "screen": screens,
    "batch": batches,
    "scenario_screen": scenario_screens,
    "continuation": continuations,
    "margin": margins,
    "compensation": compensations,
    "collapse": collapses,
    "opf": optimal_power_flows,
    "optimal_continuation": optimal_continuations,
    "pareto": fronts,
    "planning": plans,
    "market": markets,
    "allocation": allocations,
}
JOBS = {study: {job.name: job for job in jobs()} for study, jobs in STUDIES.items()}
