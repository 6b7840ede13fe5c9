"""The ends of many outages' curves, by `kernels.margins`."""

import numpy as np

from ..kernels.margins.ends import Joins, Openings, find_end, find_ends
from ..kernels.margins.tracer import Outline, Tracer
from ..model.case import Case
from ..model.state import State
from ..powerflow import roots
from ..powerflow.point import Point
from ..table import Floats, Ints
from .curve import Curve
from .events import admittance_of_limits
from .loading import Loading
from .tracer import SADDLE_NODE, Trace

# How far (pu) a solution may lie from the intact one: near the end of the curve, and at the load where it starts.
MILD_PU, _PLAUSIBLE_PU = 0.1, 0.3


def can_follow(case: Case) -> bool:
    """The kernel does not switch buses that have no impedance between them."""
    return not (len(case.limits.bus) and len(case.grid.zero_impedance))


def joins_of(loading: Loading, solutions: list[tuple[float, State]], found: Trace) -> Joins:
    """From solutions on the intact curve `found`, with their load factors. The last is where it starts."""
    factor, negative = loading.case.grid.workspace.factor, []
    for load_factor, state in solutions:
        roots.factorise_at(Point(loading.case.loaded(loading.direction, load_factor - 1), state, 0), factor)
        a, b, c, d = factor.blocks[: len(state.v)].T
        negative.append(np.count_nonzero(a * d < b * c))
    nose = np.empty((0, 2))
    if found.end.kind == SADDLE_NODE and not len(loading.case.limits.bus) and found.tangent is not None:
        end, nose = found.points[found.end.point], found.tangent**3
        solutions, negative = [(end.load_factor, end.state), *solutions], [negative[0], *negative]
    return Joins(
        np.array([load_factor for load_factor, _ in solutions]),
        np.array([state.v for _, state in solutions]),
        np.array([state.by_bus() for _, state in solutions], np.int64),
        np.array(negative, np.int64),
        np.append(np.full(len(solutions) - 1, MILD_PU), _PLAUSIBLE_PU),
        nose,
    )


def end_of(loading: Loading, largest: float, joins: Joins, start: State) -> Floats:
    """A row of ends for any case, which is joined at the first load from `start`."""
    last, end = Joins._make([*(column[-1:] for column in joins[:-1]), joins.nose[:0]]), np.empty(4)
    find_end(_tracer(loading, largest), last._replace(v=start.v[None]), end)
    return end


class OpeningTracer:
    """One thread's copy of an intact case, for the outages that only open branches."""

    def __init__(self, loading: Loading, largest: float, joins: Joins, lists: tuple[Ints, ...]) -> None:
        """`lists` are the first five fields of `Openings`."""
        case = loading.case
        self._joins, self._openings = (
            joins,
            Openings._make([*lists, case.two_ports.y, case.shunt, case.free, case.limits]),
        )
        two_ports, ybus = case.matrices(case.two_ports.y.copy())
        limits = case.limits._replace(q_min=case.limits.q_min.copy(), q_max=case.limits.q_max.copy())
        own = case.replace(
            two_ports=two_ports, ybus=ybus, limits=limits, live=case.live.copy(), closed=case.closed.copy()
        )
        self._tracer = _tracer(Loading(own, loading.direction, None, loading.tol), largest)

    def ends(self, outages: Ints) -> Floats:
        """A row for each."""
        ends = np.empty((len(outages), 4))
        find_ends(self._tracer, self._joins, self._openings, outages, ends)
        return ends


def _tracer(loading: Loading, largest: float) -> Tracer:
    case, grid, limits = loading.case, loading.case.grid, loading.case.limits
    path = Curve(
        Point(case, State(np.ones(grid.size, np.complex128)), 0), 1.0, loading.direction, None, loading.tol
    ).path
    stiffness = admittance_of_limits(case) if len(limits.bus) else np.empty(0)
    state, wanted = np.zeros((2, len(limits.bus)), np.int64)
    return Tracer(
        path,
        Outline(
            case.injection,
            case.dependent,
            limits,
            stiffness,
            case.two_ports,
            case.shift,
            case.live,
            case.closed,
            ~grid.is_star,
        ),
        limits._replace(q_min=limits.q_min.copy(), q_max=limits.q_max.copy()),
        state,
        wanted,
        np.zeros((6, grid.size + 1, 2)),
        np.empty((3, grid.size), np.complex128),
        np.empty((3, 2 * len(limits.bus))),
        loading.tol,
        largest,
    )
