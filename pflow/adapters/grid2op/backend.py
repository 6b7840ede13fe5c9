"""Grid2Op's `Backend`, on a `LiveGrid`."""

import os
import time
import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandapower
from grid2op.Backend import Backend
from grid2op.dtypes import dt_float, dt_int
from grid2op.Exceptions import BackendError

from ...kernels.terminals import AMPERES, ANGLE, KV, P, Q
from ...table import Ints
from .actions import ActionResults, judged
from .grid import LiveGrid
from .layout import Layout
from .wiring import Wiring

# Grid2Op's word for each kind of terminal, in the order of a layout.
_WORDS = {"origin": "line_or", "extremity": "line_ex", "gen": "gen", "load": "load", "storage": "storage"}
_NOT_WIRING = ("inj", "redispatch", "storage", "curtailment", "shunt")

Path = str | os.PathLike[str]


class PflowBackend(Backend):
    """A backend with shunts, storage, detachment, any number of busbars, and DC.

    It reads an environment's grid.json as `PandaPowerBackend` does, and gives the same values.
    """

    shunts_data_available = True
    _measured: Any  # what `LiveGrid.solve` last gave

    def __init__(self, detailed_infos_for_cascading_failures: bool = False, can_be_copied: bool = True) -> None:
        super().__init__(detailed_infos_for_cascading_failures, can_be_copied)
        self.can_output_theta = True

    def load_grid(self, path: Path, filename: Path | None = None) -> None:
        """Read the grid, describe it to Grid2Op, and solve it."""
        self.can_handle_more_than_2_busbar()
        self.can_handle_detachment()
        with warnings.catch_warnings():
            for kind in (DeprecationWarning, FutureWarning):  # of pandapower, about the files' old format
                warnings.simplefilter("ignore", kind)
            layout = Layout(pandapower.from_json(self.make_complete_path(path, filename)), self.n_busbar_per_sub)
        self._describe(layout)
        self._grid = LiveGrid(layout)
        self._find_places()
        if not self.runpf()[0]:
            self.runpf(is_dc=True)
        self._loaded, self.comp_time = (self._grid.copy(), self._measured), 0.0

    def reset(self, path: Path, grid_filename: Path | None = None) -> None:
        """Go back to the grid as it was loaded."""
        self._grid, self._measured, self.comp_time = self._loaded[0].copy(), self._loaded[1], 0.0
        self._rewire(self._grid.wiring)

    def copy(self) -> Self:
        """An independent backend that shares all that is prepared."""
        if not self._can_be_copied:
            raise BackendError("this backend was made with can_be_copied=False")
        other: Any = object.__new__(type(self))
        vars(other).update(vars(self), _grid=self._grid.copy(), _is_loaded=False)
        other.thermal_limit_a = self.thermal_limit_a.copy()
        return other

    def apply_action(self, backend_action: Any) -> None:
        """Take new set points and connections."""
        if backend_action is None:
            return
        _, (gen_p, gen_v, load_p, load_q, storage_p), topology, (shunt_p, shunt_q, shunt_bus) = backend_action()
        grid, of = self._grid, self._grid.layout.of
        for row, kind, given in (
            *((P, "gen", gen_p), (P, "load", load_p), (Q, "load", load_q), (P, "storage", storage_p)),
            *((P, "shunt", shunt_p), (Q, "shunt", shunt_q)),
        ):
            if len(given.values):
                np.copyto(grid.set_points[row, of[kind]], given.values, where=given.changed)
        grid.vm_set_pu[gen_v.changed] = gen_v.values[gen_v.changed] / self._gen_kv[gen_v.changed]
        if topology.changed.any() or shunt_bus.changed.any():
            self._rewire(self._wired(topology, shunt_bus))

    def runpf(self, is_dc: bool = False) -> tuple[bool, Exception | None]:
        """Solve. A second island, or an element alone on a busbar, is a failure."""
        start = time.perf_counter()
        try:
            self._measured = self._grid.solve(is_dc)
        except BackendError as error:
            self._measured = np.full((5, len(self._grid.wiring.on)), np.nan, dt_float)
            return False, error
        finally:
            self.comp_time += time.perf_counter() - start
        return True, None

    def screen_actions(self, actions: Iterable[Any]) -> ActionResults:
        """The currents after each of many actions that switch lines or busbars, at the present injections.

        It is the power flow alone: the environment's rules, its protections and its forecasts play no part.
        """
        wirings, taken, (busbar, _) = [], self.my_bk_act_class(), self._grid.wiring
        for number, action in enumerate(actions):
            if others := [kind for kind in _NOT_WIRING if getattr(action, f"_modif_{kind}", False)]:
                raise BackendError(f"screen_actions judges only topology, but action {number} changes {others[0]}")
            taken.current_topo.values[:], taken.current_topo.changed[:] = self._topo_vect, False
            taken.last_topo_registered.values[:] = busbar[self._terminal]
            taken += action
            wirings.append(self._wired(taken.current_topo, taken.shunt_bus))
        return judged(self._grid, wirings, self.thermal_limit_a)

    def get_topo_vect(self) -> Ints:
        """The busbar of each element, or -1."""
        return self._topo_vect.copy()

    def get_line_status(self) -> Any:
        """Which lines are connected."""
        return self._grid.wiring.on[: self._grid.layout.lines].copy()

    def get_line_flow(self) -> Any:
        """The amperes at each line's origin."""
        return self._measured[AMPERES, : self._grid.layout.lines].copy()

    def lines_or_info(self) -> tuple[Any, ...]:
        """MW, Mvar, kV and amperes at each line's origin."""
        return self._info("origin", AMPERES)

    def lines_ex_info(self) -> tuple[Any, ...]:
        """The same at its extremity."""
        return self._info("extremity", AMPERES)

    def generators_info(self) -> tuple[Any, ...]:
        """MW, Mvar and kV of each unit."""
        return self._info("gen", KV)

    def loads_info(self) -> tuple[Any, ...]:
        """The same of each load."""
        return self._info("load", KV)

    def storages_info(self) -> tuple[Any, ...]:
        """The same of each storage, which counts as a load."""
        return tuple(values[: self.n_storage] for values in self._info("storage", KV))

    def shunt_info(self) -> tuple[Any, ...]:
        """The same of each shunt, and its busbar."""
        return *self._info("shunt", KV), self._busbars[self._grid.layout.of["shunt"]].copy()

    def get_theta(self) -> tuple[Any, ...]:
        """The angles in degrees at the lines' origins and extremities, the loads, the units and the storages."""
        angle, of = self._measured[ANGLE].copy(), self._grid.layout.of
        return *(angle[of[kind]] for kind in ("origin", "extremity", "load", "gen")), angle[of["storage"]][
            : self.n_storage
        ]

    def storage_deact_for_backward_comaptibility(self) -> None:
        """Grid2Op hides the storages from an environment of an old version."""
        self._find_places()

    def _disconnect_line(self, id_: int) -> None:
        self._rewire(self._grid.wiring.switched(self._grid.layout.lines, np.array([id_]), np.array([-1])))

    def _info(self, kind: str, last: int) -> tuple[Any, ...]:
        values = self._measured[: last + 1, self._grid.layout.of[kind]].copy()
        return (values[P], values[Q], values[KV]) if last == KV else (values[P], values[Q], values[KV], values[AMPERES])

    def _wired(self, topology: Any, shunts: Any) -> Wiring:
        """The wiring after the busbars that an action has set."""
        terminals = np.append(
            self._terminal[topology.changed], self._grid.layout.of["shunt"].start + shunts.changed.nonzero()[0]
        )
        busbars = np.append(topology.values[topology.changed], shunts.values[shunts.changed])
        if (busbars == self._busbars[terminals]).all():
            return self._grid.wiring
        return self._grid.wiring.switched(self._grid.layout.lines, terminals, busbars)

    def _rewire(self, wiring: Wiring) -> None:
        self._grid.wiring, self._busbars = wiring, np.where(wiring.on, wiring.busbar, -1).astype(dt_int)
        self._topo_vect = self._busbars[self._terminal]

    def _find_places(self) -> None:
        """The terminal at each place of Grid2Op's topology vector."""
        self._terminal = np.argsort(
            np.concatenate([getattr(self, f"{word}_pos_topo_vect") for word in _WORDS.values()])
        )
        self._rewire(self._grid.wiring)

    def _describe(self, layout: Layout) -> None:
        places = layout.places_in_substations().astype(dt_int)
        for kind, word in _WORDS.items():
            setattr(self, f"{word}_to_subid", layout.station[layout.of[kind]].astype(dt_int))
            setattr(self, f"{word}_to_sub_pos", places[layout.of[kind]])
        for word, names in layout.names.items():
            setattr(self, f"name_{word}", np.array(names, dtype=str))
            setattr(self, f"n_{word}", len(names))
        if not layout.names["storage"]:
            self.set_no_storage()
        self.sub_info = np.bincount(layout.station[: len(places)], minlength=layout.substations).astype(dt_int)
        self.dim_topo = len(places)
        self.shunt_to_subid, self._sh_vnkv = (
            layout.station[layout.of["shunt"]].astype(dt_int),
            layout.kv[layout.of["shunt"]],
        )
        self.thermal_limit_a, self._gen_kv = (
            layout.thermal_limit_a.astype(dt_float),
            layout.kv[layout.of["gen"]].astype(dt_float),
        )
        self._compute_pos_big_topo()
