"""The adapters beside their hosts' own functions, and the Grid2Op backend beside lightsim2grid's."""

import copy
import logging
import time

import grid2op
import numpy as np
import pandapower
import pandapower.networks
import pytest
from grid2op.Parameters import Parameters
from lightsim2grid import LightSimBackend
from pandapower import contingency

from bench.tables import ms, ratio
from pflow.adapters import pypsa as pypsa_adapter
from pflow.adapters.grid2op import PflowBackend
from pflow.adapters.pandapower import run_contingency, runpp
from tests.adapters.pypsa_grids import with_snapshots
from tests.support import case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning")
SAMPLE = 20  # outages for pandapower, which takes minutes for all
STEPS, SPLITS = 50, 200
# What an environment calls in a step. The time inside a backend is the time inside these.
INSIDE = (
    *("apply_action", "runpf", "get_topo_vect", "get_line_status", "get_line_flow", "get_theta"),
    *("generators_info", "loads_info", "lines_or_info", "lines_ex_info", "shunt_info", "storages_info"),
)


def test_runpp_after_a_load_edit(in_turns):
    """pandapower is timed as it comes, and with `recycle`, for which its caller must say what has changed."""
    source = pandapower.networks.case1354pegase()

    def side(run, **options):
        net = copy.deepcopy(source)

        def step():
            net.load.at[3, "p_mw"] += 0.1
            run(net, **options)
            return net

        return step

    recycle = {"bus_pq": True, "trafo": False, "gen": False}
    sides = {"host": side(pandapower.runpp), "pflow": side(runpp)}
    sides["host's recycle"] = side(pandapower.runpp, recycle=recycle, lightsim2grid=False)
    found = in_turns("adapters", "pandapower, `runpp` after a load edit, case1354pegase", sides, 6)
    for table in ("res_bus", "res_line", "res_trafo", "res_gen", "res_ext_grid"):
        np.testing.assert_allclose(found["pflow"][table], found["host"][table], rtol=0, atol=1e-5)


def test_run_contingency(in_turns):
    """pflow gets every line and transformer, on a network that it has not converted before."""
    source = pandapower.networks.case1354pegase()
    every = {kind: {"index": source[kind].index} for kind in ("line", "trafo")}
    sample = {"line": {"index": source.line.index[:: len(source.line) // SAMPLE][:SAMPLE]}}
    fresh = [copy.deepcopy(source) for _ in range(4)]
    sides = {
        "host": lambda: (contingency.run_contingency(source, sample), SAMPLE + 1),
        "pflow": lambda: (run_contingency(fresh.pop(), every), len(source.line) + len(source.trafo)),
    }
    found = in_turns("adapters", "pandapower, `run_contingency`, for each outage", sides, 2, lambda side: side[1])
    ours = run_contingency(source, sample)
    for kind, name in (("line", "max_loading_percent"), ("bus", "min_vm_pu")):
        np.testing.assert_allclose(ours[kind][name], found["host"][0][kind][name], rtol=0, atol=1e-5)
    assert found["pflow"][0]["line"]["unsolved"].sum() + found["pflow"][0]["trafo"]["unsolved"].sum() == 2


def test_pypsa_snapshots(in_turns, caplog):
    caplog.set_level(logging.WARNING, "pypsa")
    ours, theirs = (with_snapshots(case("case_ACTIVSg500"), 24) for _ in range(2))
    sides = {"host": theirs.pf, "pflow": lambda: pypsa_adapter.pf(ours)}
    found = in_turns("adapters", "PyPSA, `pf` of 24 snapshots, case_ACTIVSg500", sides, 2)
    assert found["host"].converged.all(axis=None) and found["pflow"].converged.all(axis=None)
    np.testing.assert_allclose(ours.lines_t.p0, theirs.lines_t.p0, rtol=0, atol=1e-5)


class Stopwatch:
    """Adds up the time inside the methods of some backends. A call within another is not counted again."""

    def __init__(self, *backends):
        self.seconds, self._depth = 0.0, 0
        for backend in backends:
            for name in INSIDE:
                setattr(backend, name, self._timed(getattr(backend, name)))

    def _timed(self, method):
        def call(*arguments, **options):
            self._depth += 1
            start = time.perf_counter()
            try:
                return method(*arguments, **options)
            finally:
                self._depth -= 1
                self.seconds += (time.perf_counter() - start) * (not self._depth)

        return call


def splits(env, count):
    rng, stations = np.random.default_rng(0), np.flatnonzero(env.sub_info >= 7)
    chosen = [(int(k), rng.permutation(np.arange(env.sub_info[k]) % 2 + 1)) for k in rng.choice(stations, count)]
    return [env.action_space({"set_bus": {"substations_id": [split]}}) for split in chosen]


def test_grid2op(benchmark):
    """The observation of every step is read, and overflows open no line."""
    rules = Parameters()
    rules.NO_OVERFLOW_DISCONNECTION = True
    sides = {"host": LightSimBackend(), "pflow": PflowBackend()}
    envs = {name: grid2op.make("l2rpn_idf_2023", test=True, backend=side, param=rules) for name, side in sides.items()}
    least, currents = {}, {}

    def timed(row, side, watch, count, work):
        before, start = watch and watch.seconds, time.perf_counter()
        currents[row, side] = work()
        seconds = (watch.seconds - before if watch else time.perf_counter() - start) / count
        least[row, side] = min(least.get((row, side), np.inf), seconds)

    def one_round(name, env, watch):
        env.reset(seed=0, options={"time serie id": 0})
        nothing, actions = env.action_space({}), splits(env, SPLITS)
        timed("a step", name, watch, STEPS, lambda: [env.step(nothing)[0].p_or for _ in range(STEPS)])
        obs = env.get_obs()

        def simulated():
            tried = [obs.simulate(action, time_step=0) for action in actions[:STEPS]]
            return [np.where(over, np.nan, after.p_or) for after, _, over, _ in tried]

        timed("`simulate` of a bus split", name, watch, STEPS, simulated)
        if name == "pflow":
            timed("batch", name, None, SPLITS, lambda: env.backend.screen_actions(actions).a_or[:STEPS])
            tried = [obs.simulate(action, time_step=0) for action in actions[:STEPS]]
            np.testing.assert_allclose(
                currents["batch", name], [np.where(t[2], np.nan, t[0].a_or) for t in tried], atol=0.2
            )
        else:
            timed("batch", name, None, STEPS, simulated)

    watches = {name: Stopwatch(env.backend, env.observation_space.obs_env.backend) for name, env in envs.items()}
    benchmark.pedantic(lambda: [one_round(name, env, watches[name]) for name, env in envs.items()], rounds=4)
    # lightsim2grid's flows on this grid are up to 1.2 MW from pandapower's, to which the tests hold pflow's.
    np.testing.assert_allclose(currents["a step", "pflow"], currents["a step", "host"], atol=2)
    assert max(np.abs(gaps).max() for gaps in envs["pflow"].backend.check_kirchhoff()) < 1e-3
    rows = {row: f"Grid2Op, inside the backend, {row}" for row, _ in least}
    rows["batch"] = "Grid2Op, a bus split by `screen_actions`, beside a whole `simulate`"
    cells = [{"row": rows[row], "column": side, "seconds": seconds} for (row, side), seconds in least.items()]
    benchmark.extra_info.update(table="adapters", per=1, cells=cells)


def table_adapters(rows):
    yield "Job", "The host, or lightsim2grid in Grid2Op", "pflow", "Ratio"
    for name, cell in rows.items():
        for side in (side for side in cell if side != "pflow"):
            label = name if side == "host" else "The same, beside pandapower's `recycle`"
            yield label, ms(cell[side]), ms(cell["pflow"]), f"**{ratio(cell[side], cell['pflow'])}**"
