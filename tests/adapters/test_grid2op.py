"""Grid2Op's own suite for backends, and episodes beside its `PandaPowerBackend`."""

import bz2
import copy
import io
import pickle
import unittest
from functools import cache, partial
from pathlib import Path

import grid2op
import numpy as np
import pandapower
import pandas
import pytest
from grid2op.Action import CompleteAction
from grid2op.Backend import PandaPowerBackend
from grid2op.Exceptions import BackendError
from grid2op.Parameters import Parameters
from grid2op.Runner import Runner
from grid2op.tests import aaa_test_backend_interface as suite

from pflow.adapters.grid2op import PflowBackend

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning")
MEASURED = (
    *("p_or", "q_or", "v_or", "a_or", "p_ex", "q_ex", "v_ex", "a_ex", "rho", "topo_vect", "line_status", "gen_theta"),
    *("gen_p", "gen_q", "gen_v", "load_p", "load_q", "load_v", "load_theta", "storage_power", "_shunt_p", "_shunt_q"),
    *("_shunt_v", "_shunt_bus"),
)


@pytest.fixture(scope="module", autouse=True)
def _files_are_read_once():
    """The suite loads one grid some sixty times, and each reset unpacks its time series again. Both take seconds."""
    read, unpacked = cache(pandapower.from_json), cache(lambda path: bz2.decompress(Path(path).read_bytes()))

    def read_csv(path, usual=pandas.read_csv, **options):
        return usual(io.BytesIO(unpacked(path)) if str(path).endswith(".bz2") else path, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pandapower, "from_json", lambda path: copy.deepcopy(read(path)))
        patch.setattr(pandas, "read_csv", read_csv)
        yield


class TestInterface(suite.AAATestBackendAPI, unittest.TestCase):
    def make_backend(self, detailed_infos_for_cascading_failures=False):
        return PflowBackend(detailed_infos_for_cascading_failures)

    def skipTest(self, reason):
        self.fail(f"no test of the suite may be skipped: {reason}")


@cache
def environment(name, ours=True, dc=False, protections=False, **options):
    rules = Parameters()
    rules.ENV_DC, rules.NO_OVERFLOW_DISCONNECTION = dc, not protections
    rules.MAX_SUB_CHANGED = rules.MAX_LINE_STATUS_CHANGED = 9
    backend = PflowBackend() if ours else PandaPowerBackend(with_numba=False)
    suffix = "_".join(["", *options])
    return grid2op.make(
        name, test=True, backend=backend, param=rules, action_class=CompleteAction, _add_to_name=suffix, **options
    )


def random_wiring(rng, env, obs, stations):
    """A split with mostly two lines on each busbar, a join, or a switch of a line."""
    kind, station = rng.random(), int(rng.choice(stations))
    if kind < 0.25:
        off = np.flatnonzero(~obs.line_status)
        line = int(rng.choice(off) if len(off) and kind < 0.15 else rng.integers(env.n_line))
        return {"set_line_status": [(line, -1 if obs.line_status[line] else 1)]}
    busbars = (
        rng.permutation(np.arange(env.sub_info[station]) % 2 + 1) if kind < 0.8 else np.ones(env.sub_info[station], int)
    )
    busbars[busbars == 2] = rng.integers(2, env.n_busbar_per_sub + 1)
    return {"set_bus": {"substations_id": [(station, busbars)]}}


def random_action(rng, env, obs):
    action = random_wiring(rng, env, obs, np.flatnonzero(env.sub_info >= 5))
    if env.n_storage:
        action["set_storage"] = [(0, rng.uniform(-2, 2))]
    if env.n_shunt and rng.random() < 0.3:
        action["shunt"] = {"set_bus": [(0, int(rng.choice([-1, 1])))], "shunt_q": [(0, rng.uniform(-20, -5))]}
    if env.detachment_is_allowed and rng.random() < 0.3:
        action = {"set_bus": {str(rng.choice(["loads_id", "generators_id"])): [(1, int(rng.choice([-1, 1])))]}}
    return action


def assert_observations_agree(ours, theirs, dc=False):
    """In DC, pandapower's backend leaves the Mvar of shunts as the last AC solution had them."""
    for name in set(MEASURED) - ({"_shunt_q"} if dc else set()):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=2e-6, atol=2e-4, err_msg=name)
    for name in ("theta_or", "theta_ex"):  # pandapower's backend gives an open line the angles of its buses
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name) * theirs.line_status, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "steps", "options"),
    [
        ("educ_case14_storage", 25, {"n_busbar": 3, "allow_detachment": True}),
        ("l2rpn_case14_sandbox", 8, {"dc": True}),
        ("l2rpn_idf_2023", 10, {"protections": True}),
    ],
    ids=str,
)
def test_an_episode_beside_pandapowers_backend(name, steps, options):
    ours, theirs = (environment(name, side, **options) for side in (True, False))
    for key in ("name_line", "name_gen", "name_load", "name_sub", "name_shunt", "name_storage", "grid_objects_types"):
        np.testing.assert_array_equal(getattr(ours, key), getattr(theirs, key))
    rng, over, compared = np.random.default_rng(0), True, 0
    for step in range(steps):
        if over:
            obs, expected = (env.reset(seed=step, options={"time serie id": 0}) for env in (ours, theirs))
        action = random_action(rng, ours, obs)
        if step % 5 == 0 and ours.with_forecast and len(obs._forecasted_inj) > 1:
            tried, wanted = (seen.simulate(env.action_space(action)) for seen, env in ((obs, ours), (expected, theirs)))
            assert tried[2] == wanted[2]
            assert_observations_agree(tried[0], wanted[0], "dc" in options)
        (obs, _, over, _), (expected, _, ended, _) = (env.step(env.action_space(action)) for env in (ours, theirs))
        assert over == ended
        if not over:
            assert_observations_agree(obs, expected, "dc" in options)
            compared += 1
    assert compared > steps / 2


@pytest.mark.parametrize(
    ("name", "options"),
    [("educ_case14_storage", {"n_busbar": 3, "allow_detachment": True}), ("l2rpn_idf_2023", {"protections": True})],
    ids=str,
)
def test_many_actions_at_once_equal_each_alone(name, options):
    env, rng = environment(name, True, **options), np.random.default_rng(1)
    obs, stations = env.reset(seed=0, options={"time serie id": 0}), np.argsort(-env.sub_info, kind="stable")[:3]
    start = {
        "set_line_status": [(4, -1)],
        "set_bus": {"substations_id": [(stations[0], np.arange(env.sub_info[stations[0]]) % 2 + 1)]},
    }
    obs, _, over, _ = env.step(env.action_space(start))
    assert not over and obs.topo_vect.max() == 2 and not obs.line_status[4]
    lonely = {"set_bus": {"loads_id": [(env.n_load - 1, 2)]}}
    actions = [
        env.action_space(given) for given in ({}, lonely, *(random_wiring(rng, env, obs, stations) for _ in range(70)))
    ]
    found = env.backend.screen_actions(actions)

    for action, converged, a_or in zip(actions, found.converged, found.a_or, strict=True):
        alone, taken = env.backend.copy_public(), type(env.backend).my_bk_act_class()
        taken.current_topo.values[:] = obs.topo_vect
        taken.last_topo_registered.values[:] = env._backend_action.last_topo_registered.values
        taken += action
        alone.apply_action_public(taken)
        assert alone.runpf()[0] == converged
        np.testing.assert_allclose(a_or, alone.get_line_flow(), atol=0.1)
    np.testing.assert_allclose(found.max_rho[0], obs.rho.max(), rtol=1e-5)
    assert not found.converged[1] and (found.converged & (found.method == "vector")).sum() > 30
    with pytest.raises(BackendError, match="action 1 changes storage"):
        env.backend.screen_actions([actions[0], env.action_space({"set_storage": [(0, 1.0)]})])


def test_an_external_grid_becomes_the_last_unit():
    found = []
    for kind in (PflowBackend, partial(PandaPowerBackend, with_numba=False)):
        backend = kind()
        type(backend)._clear_grid_dependant_class_attributes()
        backend.load_grid_public(Path(grid2op.__file__).parent / "data" / "l2rpn_2019", "grid.json")
        backend.set_env_name("external_grid")
        backend.assert_grid_correct()
        assert backend.runpf()[0]
        found.append((backend.name_gen.tolist(), backend.generators_info(), backend.lines_or_info()))
    assert found[0][0] == found[1][0] and len(found[0][0]) == 5
    for ours, theirs in zip(found[0][1:], found[1][1:], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-6, atol=2e-4)


def test_copies_runners_and_pickles():
    env = environment("educ_case14_storage", True, n_busbar=3, allow_detachment=True)
    first, other = env.reset(seed=0, options={"time serie id": 0}), env.copy()
    other.step(other.action_space({"set_line_status": [(3, -1)]}))
    np.testing.assert_array_equal(env.backend.get_line_flow(), first.a_or)
    assert other.backend.get_line_flow()[3] == 0 < first.a_or[3]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(env.backend._grid)).solve()[3, :20], first.a_or, rtol=1e-6)
    assert Runner(**env.get_params_for_runner()).run(1, max_iter=3)[0][3] == 3
