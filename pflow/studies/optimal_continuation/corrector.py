"""The optimum at one loading, with the control states that belong to it."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ...interior_point import diagnosis
from ...interior_point import starts as interior
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, STALLED, SolverRun, solve
from ...opf import starts
from ...opf.binding import LimitNames
from ...table import Bools, Ints
from .control import COMPLEMENTARITY, KEPT, ONE_WAY, SWITCHING, VoltageControl
from .flow import Flow
from .formulation import Formulation
from .problems import Goal, Subproblem
from .sample import Sample

HOT, WARM = 1e-2, 1.0  # what each product s·π is raised to, for a near start and for a far one
_MOST_ITERATIONS, _MOST_ROUNDS = 80, 60
_PATIENCE = 6  # iterations at one infeasibility that end a run from a guess
_FIRM = 100.0  # before convergence, a multiplier must be this many times its slack to switch a bus
_EARLY_SWITCHES = 2  # for each bus
_PENALTIES = 10.0 ** np.arange(3, 8)  # beside a gradient of 100
_COMPLEMENTARY = 1e-7
_ON_BOUND = 1e-5  # pu


class _EarlyStop:
    """Interrupts a run for a bus that plainly wants to switch, or if the run has stopped nearing feasibility."""

    def __init__(self, it: Iterate, control: VoltageControl, state: Ints, may_switch: Bools, patient: bool) -> None:
        self.it, self.control, self.state, self.may_switch, self.patient = it, control, state, may_switch, patient
        self.wanted, self.history = state, list[float]()

    def __call__(self) -> bool:
        if self.may_switch.any():
            self.wanted = np.where(self.may_switch, self.control.wanted(self.it, self.state, _FIRM), self.state)
        self.history.append(self.it.infeasibility())
        recent = self.history[-_PATIENCE:]
        stuck = len(self.history) > _PATIENCE and 0.9 * max(recent) < min(recent) > diagnosis.FEASIBLE
        return bool((self.wanted != self.state).any()) or (stuck and not self.patient)


class Corrector:
    """Every solve returns a sample or None, and adds its runs to `runs`."""

    def __init__(self, form: Formulation, settings: SolverSettings) -> None:
        self.form, self.flow, self.settings = form, Flow(form), settings
        self.runs: list[SolverRun] = []
        self.false_root: tuple[float, str] | None = None  # the last that was refused: its load factor, and why
        self.limits = LimitNames(form.problem)
        self._is_sharp = False
        self._iterates: dict[tuple[bool, ...], tuple[Subproblem, Iterate]] = {}

    def cold(self, goal: Goal, load_factor: float) -> Sample | None:
        """From nothing: the optimum without reactive limits, its power flow with them, and on from there."""
        blank, rule, first = self._blank(goal, load_factor), self.form.control.rule, len(self.runs)
        found = self._switch(blank, None) if rule in (KEPT, ONE_WAY) else None
        if found is None and rule != KEPT:
            unlimited = blank if self.form.rules.scaled else self._unlimited(blank) or blank
            guess = self.flow.settled(unlimited, thorough=True)
            found = self.near(guess, WARM) if guess else None
            if found is None and (stored := self.flow.settled(self._stored(blank), thorough=True)):
                found = self._switch(stored, WARM, hurry=False) or self._switch(stored, WARM)
            if found is None and rule != ONE_WAY:
                found = self.penalised(blank, None) or self._switch(guess or unlimited, None)
        return self._finished(found, blank, first)

    def near(self, guess: Sample, lift: float = HOT, hurry: bool = True) -> Sample | None:
        """From a guess, by the rule of control. Unless it may `hurry`, a bus switches only at an optimum."""
        first = len(self.runs)
        if self.form.control.rule == COMPLEMENTARITY and hurry:
            found = self.penalised(guess, lift) if lift < WARM else None
            return self._finished(found or self.penalised(guess, WARM), guess, first)
        return self._finished(self._switch(guess, lift, hurry=hurry), guess, first)

    @contextmanager
    def by_default(self, sharp: bool = False) -> Iterator[None]:
        """Solve by the default method. A `sharp` gap tells a limit barely reached from one barely missed."""
        usual, gap_tol = (self.settings, self._is_sharp), self.settings.gap_tol or self.settings.tol
        self.settings = SolverSettings(tol=self.settings.tol, gap_tol=gap_tol * (1e-3 if sharp else 1.0))
        self._is_sharp |= sharp
        try:
            yield
        finally:
            self.settings, self._is_sharp = usual

    def diagnose(self, goal: Goal, load_factor: float) -> str:
        """Why a loading has no optimum."""
        blank, kept = self._blank(goal, load_factor), self.form.control.rule == KEPT
        if text := self._at_fault(blank, penalised=not kept):
            return text
        # The penalty form lets every voltage leave its set point, which can hide the limits that the units cannot meet.
        rules = self.form.rules
        if not kept and (rules.voltage_limits or rules.branch_limits):
            guess = self.flow.settled(self._unlimited(blank) or self._stored(blank), thorough=True)
            if text := self._at_fault(guess or blank, penalised=False):
                return text
        text = "No dispatch was found at which every unit holds its set point or is at a reactive limit."
        surplus = self.form.surplus_mw(load_factor)
        return f"{text} At their p_min the units give {surplus:.4g} MW more than the load." if surplus else text

    def _at_fault(self, guess: Sample, penalised: bool) -> str:
        """The limits that leave no feasible point, in words. It is empty if there is such a point, or no verdict."""
        problem, it = self._prepared(guess, None, penalised=penalised)
        least, _ = diagnosis.least_violation(problem.model.within(it.structure.lower, it.structure.upper), guess.x)
        if least is None or least.feasible:
            return ""
        return self.limits.explain(it, diagnosis.SolveOutcome(SolverRun(""), [], least), 1.0)[1]

    def _finished(self, found: Sample | None, guess: Sample, first: int) -> Sample | None:
        """The objective does not see the voltages, so a run may land on the lower half. Look for the upper one."""
        if found is None:
            return None
        found.stability = self.flow.stability(found, self._is_sharp)
        if found.stability.on_fold and not (guess.stability.on_fold or found.goal.mismatch):
            for again in filter(None, self._again(found, guess)):
                again.stability = self.flow.stability(again, self._is_sharp)
                if again.objective < found.objective if found.goal.reach else not again.stability.on_fold:
                    found = again
                    break
        found.runs = self.runs[first:]
        return found

    def _again(self, found: Sample, guess: Sample) -> Iterator[Sample | None]:
        """Solves that keep close to normal voltages: those of the dispatch that was found, then the guess's own."""
        network, x = self.form.network, found.x.copy()
        x[network.vm], x[network.angle] = guess.x[network.vm], guess.x[network.angle]
        if normal := self.flow.settled(found.guess(x=x, state=guess.state)):
            yield self._switch(normal, 0.1 * HOT, hurry=False)
        if self.form.control.rule == COMPLEMENTARITY and guess.lam.any():  # beside the fold the roots are close
            yield self._switch(guess, HOT)

    def _blank(self, goal: Goal, load_factor: float) -> Sample:
        form, structure = self.form, self.form.model.structure
        state, lower, upper = np.zeros(len(form.control.bus), np.int64), structure.lower.copy(), structure.upper.copy()
        form.control.impose(state, lower, upper)
        x = starts.smoothed(form.problem._replace(model=form.model.within(lower, upper)))
        x[form.loading] = load_factor - 1
        form.segments.lower_heights(x)
        pi = np.zeros((2, len(structure.lower)))
        return Sample(load_factor, x, state, goal, np.zeros(structure.equalities), pi, pi > 0)

    def _stored(self, blank: Sample) -> Sample:
        """The network's own voltages and dispatch, which are often all that is known to be feasible."""
        form, network, x = self.form, self.form.network, blank.x.copy()
        taken = np.concatenate([network.angle, network.vm, network.p])
        x[taken] = np.clip(starts.of_network(form.problem, blank.load_factor), *form.model.bounds)[taken]
        return blank.guess(x=x)

    def _unlimited(self, blank: Sample) -> Sample | None:
        _, it = self._prepared(blank, None, limited=False)
        return self._sample(it, blank) if self._run(it) in CONVERGED else None

    def _switch(self, guess: Sample, lift: float | None, may_switch: bool = True, hurry: bool = True) -> Sample | None:
        """Solve with the states fixed, switch the buses that ask for it, and solve again while the objective falls."""
        control, best, seen = self.form.control, None, set[bytes]()
        early = np.full(len(guess.state), _EARLY_SWITCHES if may_switch and hurry and control.rule != ONE_WAY else 0)
        for _ in range(_MOST_ROUNDS):
            _, it = self._prepared(guess, lift)
            early_stop = _EarlyStop(
                it, control, guess.state, early > 0, patient=lift is None or self.settings.method != "auto"
            )
            ended = self._run(it, early_stop)
            if not np.isfinite(it.z).all():
                break
            reached = self._sample(it, guess)
            if (early_stop.wanted != guess.state).any():
                state, lift = early_stop.wanted, min(max(it.mean_gap, 1e-4), 10.0)
                early -= state != guess.state
            else:
                state = control.wanted(it, guess.state, 1.0) if may_switch else guess.state
                if ended not in CONVERGED:
                    # The states may be what leaves no feasible point. The multipliers say which, but are no start.
                    reached, lift = guess, lift and WARM
                elif reason := self.flow.false_root(reached):
                    self.false_root = reached.load_factor, reason
                else:
                    if best is None or control.rule == ONE_WAY or reached.objective < best.objective:
                        best = reached
                    lift, best.stationary = 0.1 * HOT, state.tobytes() in {*seen, guess.state.tobytes()}
                seen.add(guess.state.tobytes())
                if state.tobytes() in seen or (ended not in CONVERGED and len(seen) > 3):
                    break
            guess = reached.guess(state=state)
        return best

    def penalised(self, guess: Sample, lift: float | None) -> Sample | None:
        """The penalty form of complementarity, with a growing weight. A last solve in its states makes them exact."""
        form, control, x = self.form, self.form.control, guess.x.copy()
        away = x[control.vm] - control.vm_set
        x[form.rise], x[form.fall] = np.maximum(away, 0), np.maximum(-away, 0)
        guess = guess.guess(x=x)
        for penalty in _PENALTIES:
            problem, it = self._prepared(guess, lift, penalised=True, penalty=penalty)
            if self._run(it) in CONVERGED:
                guess, lift = self._sample(it, guess), lift or WARM
                if problem.complementarity and problem.complementarity.breach(guess.x).max(initial=0) < _COMPLEMENTARY:
                    break
        if np.isnan(guess.objective):
            return None
        guess.state = control.nearest(guess.x)
        return self._switch(guess, HOT, may_switch=control.rule == SWITCHING) or self._switch(guess, WARM)

    def _prepared(
        self, guess: Sample, lift: float | None, *, limited: bool = True, penalised: bool = False, penalty: float = 0.0
    ) -> tuple[Subproblem, Iterate]:
        """The iterate at a guess. Without `lift` the guess gives only the unknowns, for a cold start."""
        form, goal = self.form, guess.goal
        key = penalised, bool(goal.reach), goal.normal is not None, goal.mismatch
        if key not in self._iterates:
            problem = Subproblem(form, goal, penalised)
            self._iterates[key] = problem, Iterate(problem.model)
        problem, it = self._iterates[key]
        lower, upper = problem.model.structure.lower.copy(), problem.model.structure.upper.copy()
        upper[form.loading] = (goal.until if goal.reach else guess.load_factor) - 1
        lower[form.loading] = -np.inf if goal.reach else upper[form.loading]
        if not penalised:
            form.control.impose(guess.state, lower, upper)
        if not limited:
            lower[form.control.q], upper[form.control.q] = -np.inf, np.inf
        it.bound(lower, upper)
        it.scale = scale = problem.terms.aim(goal, guess.x)
        if problem.complementarity:
            problem.complementarity.penalty = penalty / scale
        point, sides = it.point, it.sides
        point.x[:] = guess.x
        point.x[it.fixed] = lower[it.fixed]
        it.items[: len(point.x)] = point.x
        if it.structure.rows:
            it.evaluate()
        if lift is None:
            interior.clamp_slacks(it, interior.SHARE, self.settings.barrier)
            return problem, it
        point.lam[:] = scale * problem.multipliers(guess.lam)
        point.s[:] = sides.sign * (it.items[sides.item] - sides.bound)
        point.pi[:] = scale * guess.pi[(sides.sign < 0).astype(int), sides.item]
        if goal.reach and not penalised:  # what the balances do not yet hold back, the bound on the load factor must
            it.evaluate()
            point.pi[sides.item == form.loading] -= min(it.left.t[form.loading], 0.0)
        if problem.complementarity and lift < WARM:
            # The bounds take up the penalty's pull. Otherwise the first step goes far, and may reach another root.
            pull = scale * problem.complementarity.pull(point.x, len(it.items))[sides.item]
            point.pi[:] = np.maximum(point.pi, np.where(point.s < _ON_BOUND, sides.sign * pull, 0.0))
        interior.resume(it, it.z, scale, lift, form.control.units(it))
        return problem, it

    def _run(self, it: Iterate, interrupt: Callable[[], bool] | None = None) -> str:
        most = _MOST_ITERATIONS if self.settings.method == "auto" else self.settings.max_iterations
        settings = dataclasses.replace(self.settings, barrier=it.mean_gap or 1.0, max_iterations=most)
        run = solve(it, settings, interrupt)
        if run.status in CONVERGED and it.infeasibility() > 5 * settings.tol:  # a looser balance would overstate an end
            run.status = STALLED
        run.warm = None
        self.runs.append(run)
        return run.status

    def _sample(self, it: Iterate, guess: Sample) -> Sample:
        point, x = it.point, it.point.x.copy()
        pi, slack = np.zeros_like(guess.pi), np.full_like(guess.pi, np.inf)
        place = (it.sides.sign < 0).astype(int), it.sides.item
        pi[place], slack[place] = point.pi, point.s
        self.form.segments.lower_heights(x)
        load_factor = float(1 + x[self.form.loading]) if guess.goal.reach else guess.load_factor
        return Sample(
            load_factor, x, guess.state, guess.goal, point.lam / it.scale, pi / it.scale, pi > slack, it.objective
        )
