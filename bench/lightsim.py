"""lightsim2grid at its best settings."""

from pathlib import Path

import numpy as np
from lightsim2grid.algorithm import AlgorithmType, ReactiveLimits
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.continuationPowerflow import ContinuationPowerFlow
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_matpower
from lightsim2grid.timeSerie import TimeSeriesCPP

import pflow.cases

TOL = 1e-8

_MINIMUM_FILL = 2

# name -> (algorithm, refactorisation policy, its period). Policy 2 is the chord method. Static pivots are its fastest
# while the topology stays, or changes only within a batch.
METHODS = {
    "newton": ("NRSing_KLUStaticPivot", 0, 1),
    "chord": ("NRSing_KLUStaticPivot", 2, 1),
    "newton, refactor every 2nd": ("NRSing_KLUStaticPivot", 1, 2),
    "newton, refactor every 4th": ("NRSing_KLUStaticPivot", 1, 4),
    "newton, pivoting": (AlgorithmType.NRSing_KLU, 0, 1),
    "chord, pivoting": (AlgorithmType.NRSing_KLU, 2, 1),
    "newton, pivoting, refactor every 2nd": (AlgorithmType.NRSing_KLU, 1, 2),
    "newton, pivoting, refactor every 4th": (AlgorithmType.NRSing_KLU, 1, 4),
    "fast decoupled XB": (AlgorithmType.FDPF_XB_KLU, None, None),
    "fast decoupled BX": (AlgorithmType.FDPF_BX_KLU, None, None),
}


class Peer:
    """A bundled case in lightsim2grid. Its buses keep the file's order."""

    def __init__(self, net, method, q_limits=False):
        self.net, self.q_limits = net, q_limits
        self.grid = init_from_matpower(str(Path(pflow.cases.__file__).parent / f"{net.name}.m"))
        algorithm, policy, period = METHODS[method]
        self.grid.change_algorithm("NROuter_KLUStaticPivot" if q_limits else algorithm)
        if q_limits:
            self.grid.clear_outer_loops()
            self.grid.add_outer_loop(ReactiveLimits())
        if policy is not None:
            config = self.grid.get_ac_algo_config()
            values = list(config.int_params)
            values[1], values[3] = policy, period
            values[4] = _MINIMUM_FILL if isinstance(algorithm, str) else values[4]
            config.int_params = values
            self.grid.set_ac_algo_config(config)
        self.tol_mva = TOL * net.base_mva
        self.flat = np.full(len(net.bus), np.exp(1j * np.deg2rad(net.bus.va_deg[net.bus.type == 3][0])))

    def power_flow(self):
        """From flat, with flows. The start is a copy because the solver overwrites it. Empty if it diverged."""
        return self.grid.ac_pf(self.flat.copy(), 100, self.tol_mva)

    def screen(self, rows, base):
        """A function that solves the outages of the branch rows (from 0) from `base`, and the rows in its order."""
        branch = self.net.branch
        number = np.argsort(np.argsort((branch.tap != 0) | (branch.shift_deg != 0), kind="stable"))
        rows = rows[np.argsort(number[rows])]
        analysis = ContingencyAnalysisCPP(self.grid)
        analysis.nb_thread, analysis.init_from_n_powerflow = 1, self.q_limits
        analysis.add_multiple_n1(number[rows].tolist())

        def solve():
            analysis.compute(base.copy(), 50, self.tol_mva)
            analysis.compute_flows()
            return analysis.get_voltages()

        return solve, rows

    def sweep(self, given, base, in_series=False):
        """A function that gives the voltages of scenarios, with flows. Each starts from `base`, or from the last."""
        sweep = (TimeSeriesCPP if in_series else InjectionSweepCPP)(self.grid)
        sweep.nb_thread = 1
        load = np.flatnonzero((self.net.bus.load_p_mw != 0) | (self.net.bus.load_q_mvar != 0))
        assert [item.bus_id for item in self.grid.get_loads()] == load.tolist()
        p, q = (np.ascontiguousarray(given[name][:, load]) for name in ("load_p_mw", "load_q_mvar"))

        def solve():
            sweep.compute_Vs(given["gen_p_mw"], np.zeros((len(p), 0)), p, q, base.copy(), 50, self.tol_mva)
            sweep.compute_flows()
            return sweep.get_voltages()

        return solve

    def nose(self):
        """A function that runs the adaptive continuation from flat, and returns the largest load factor."""
        study = ContinuationPowerFlow(self.grid)
        options = {"adapt_step": True, "adapt_step_tol": 1e-2, "step_max": 2, "tol": TOL}
        return lambda: 1 + study.run(v_init=self.flat.copy(), **options).lam.max()
