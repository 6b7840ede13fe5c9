"""A simulator on the arrays that pandapower's own converter makes, its *ppc*, solved by pandapower's conventions.

The converter decides all that depends on pandapower's options and element types. It fuses the buses that switches
join, leaves out what has no path to a slack, and puts the remaining buses first.
"""

from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.pypower import idx_gen as gn

from ...errors import InputError
from ...network.model import Network
from ...network.tables import PQ, PV, REFERENCE, Branches, Buses, Generators
from ...powerflow import status
from ...powerflow.result import PowerFlowResult
from ...studies.simulator import Simulator
from ...table import Bools, Floats, sum_by
from ..precision import tightened


class Solved(NamedTuple):
    result: PowerFlowResult
    p_mw: Floats  # of the ppc's units
    q_mvar: Floats


class Model:
    """`ppc` is the whole conversion, and `kept` its part that is in service."""

    def __init__(self, ppc: dict[str, Any], kept: dict[str, Any], options: dict[str, Any], old: "Model | None") -> None:
        self.ppc, self.options, self.diagnosis = ppc, options, ""
        self.bus = ppc["bus"][: len(kept["bus"])]
        self.branch_rows, self.gen_rows = (np.flatnonzero(kept["internal"][name]) for name in ("branch_is", "gen_is"))
        self.branch, self.gen = ppc["branch"][self.branch_rows].real, ppc["gen"][self.gen_rows]
        if self.branch[:, [br.BR_R_ASYM, br.BR_X_ASYM]].any():
            raise InputError("pflow cannot model an impedance element whose two directions differ")
        self._gen_bus = self.gen[:, gn.GEN_BUS].astype(np.int64)
        self._is_slack = np.isin(self.gen_rows, kept["internal"]["ref_gens"])
        impedance = np.hypot(self.branch[:, br.BR_R], self.branch[:, br.BR_X])
        self.tol = tightened(options["tolerance_mva"], impedance)  # which is really per unit
        self._shared = bool(options["distributed_slack"])
        net = self._network()
        if old and (old.tol, old._shared) == (self.tol, self._shared) and len(old.bus) == len(self.bus):
            self.live: Simulator = old.live
            self.live.set_network(net)
        else:
            self.live = Simulator(net, start="dc", tol=self.tol, shared_slack=self._shared)
        self._ids, self._is_reference = net.bus.id, net.bus.type == REFERENCE

    def take_loads(self) -> None:
        """Follow new loads in the ppc."""
        self.live.set_bus(self._ids, **self._loads())

    def take_units(self) -> None:
        """Follow new outputs, set points and limits there."""
        self.gen = gen = self.ppc["gen"][self.gen_rows]
        self.live.set_gen(np.arange(1, len(gen) + 1), p_mw=gen[:, gn.PG], vm_set_pu=gen[:, gn.VG])

    def solve(self, live: Simulator | None = None) -> Solved | None:
        """The solution of the model's simulator or of an edited copy. Without one, `diagnosis` says why.

        A unit that breaks a reactive limit stays at it, and its bus holds no voltage from then on.
        """
        live, gen, at = live or self.live, self.gen, self._gen_bus
        fixed, q_mvar = np.zeros(len(gen), dtype=bool), np.zeros(len(gen))
        while result := self._supplied(live):
            q_mvar = self._reactive(result, fixed, q_mvar)
            beyond = ~fixed & ~self._is_slack & result.gen.running & bool(self.options["enforce_q_lims"])
            held = np.minimum(np.maximum(q_mvar, gen[:, gn.QMIN]), gen[:, gn.QMAX])
            if not (beyond := beyond & (held != q_mvar)).any():
                return Solved(result, self._active(result), q_mvar)
            freed = np.isin(self._ids, at[beyond]) & ~self._is_reference
            q_mvar, fixed = np.where(beyond, held, q_mvar), fixed | beyond | freed[at]
            live, net = live.copy(), live.network
            bus = net.bus.replace(type=np.where(freed, PQ, net.bus.type))
            live.set_network(net.replace(bus=bus, gen=net.gen.replace(q_mvar=q_mvar)))
        return None

    def write(self, solved: Solved) -> None:
        """Put a solution into the ppc, where pandapower's functions read it."""
        ppc, bus, branch = self.ppc, solved.result.bus, solved.result.branch
        self.bus[:, bs.VM], self.bus[:, bs.VA] = bus.vm_pu, bus.va_deg
        ppc["bus"][len(self.bus) :, [bs.VM, bs.VA]] = np.nan
        flows = branch.p_from_mw, branch.q_from_mvar, branch.p_to_mw, branch.q_to_mvar
        for column, values in zip((br.PF, br.QF, br.PT, br.QT), flows, strict=True):
            ppc["branch"][self.branch_rows, column] = values
        ppc["gen"][self.gen_rows, gn.PG], ppc["gen"][self.gen_rows, gn.QG] = solved.p_mw, solved.q_mvar
        ppc.update(success=True, iterations=solved.result.iterations, et=0.0)

    def _supplied(self, live: Simulator) -> PowerFlowResult | None:
        """An island without a slack is not supplied, whatever units it has."""
        result = live.solve()
        if live is not self.live and len(
            orphans := np.flatnonzero((result.bus.state == "reference") & ~self._is_reference)
        ):
            lost = np.isin(result.bus.island[self._gen_bus], result.bus.island[orphans])
            live.set_gen(np.flatnonzero(lost) + 1, in_service=False)
            result = live.solve()
        if result.status == status.SOLVED:
            return result
        self.diagnosis = result.diagnosis
        return (
            result if result.status == status.ROUND_OFF and result.mismatch_pu < self.options["tolerance_mva"] else None
        )

    def _reactive(self, result: PowerFlowResult, fixed: Bools, q_mvar: Floats) -> Floats:
        """The free units of a bus stand at the same fraction of their ranges, or give equal parts if they have none."""
        at, size, free = self._gen_bus, len(self.bus), ~fixed
        low, span = self.gen[:, gn.QMIN] * free, (self.gen[:, gn.QMAX] - self.gen[:, gn.QMIN]) * free
        total = (result.bus.q_mvar + self.bus[:, bs.QD] - sum_by(at, q_mvar * fixed, size))[at]
        count, whole = sum_by(at, free, size)[at], sum_by(at, span, size)[at]
        by_range = low + (total - sum_by(at, low, size)[at]) * span / np.where(whole, whole, 1.0)
        return np.where(fixed, q_mvar, np.where((count > 1) & (whole != 0), by_range, total / np.maximum(count, 1)))

    def _active(self, result: PowerFlowResult) -> Floats:
        """The slacks of a bus share what it needs by their weights, or give equal parts if they have none."""
        at, size, p_mw = self._gen_bus, len(self.bus), self.gen[:, gn.PG]
        takes = self._is_slack | (self._shared & (self.gen[:, gn.SL_FAC] != 0))
        weight = np.nan_to_num(self.gen[:, gn.SL_FAC]) * takes
        weight = np.where(sum_by(at, weight, size)[at] > 0, weight, takes)
        p_mw = np.where(takes & ~(self.gen[:, gn.SL_FAC] > 0) & (weight > 0), 0.0, p_mw)
        needed, whole = result.bus.p_mw + self.bus[:, bs.PD] - sum_by(at, p_mw, size), sum_by(at, weight, size)[at]
        return p_mw + np.where(takes, needed[at] * weight / np.where(whole, whole, 1.0), 0.0)

    def _loads(self) -> dict[str, Floats]:
        columns = {"load_p_mw": self.bus[:, bs.PD], "load_q_mvar": self.bus[:, bs.QD]}
        if self.options["voltage_depend_loads"]:
            for unit, whole, shares in (("p_mw", bs.PD, (bs.CID_P, bs.CZD_P)), ("q_mvar", bs.QD, (bs.CID_Q, bs.CZD_Q))):
                current, admittance = self.bus[:, whole] * self.bus[:, shares].T
                columns[f"load_{unit}"] = self.bus[:, whole] - current - admittance
                columns |= {f"load_current_{unit}": current, f"load_admittance_{unit}": admittance}
        return columns

    def _network(self) -> Network:
        bus, gen, branch = self.bus, self.gen, self.branch
        kind, tap = bus[:, bs.BUS_TYPE].copy(), np.where(branch[:, br.TAP], branch[:, br.TAP], 1.0)
        if self._shared:  # only the first reference keeps its angle
            kind[np.flatnonzero(kind == REFERENCE)[1:]] = PV
        return Network(
            base_mva=self.ppc["baseMVA"],
            bus=Buses(
                id=np.arange(len(bus)),
                type=kind,
                shunt_g_mw=bus[:, bs.GS],
                shunt_b_mvar=bus[:, bs.BS],
                va_deg=np.nan_to_num(bus[:, bs.VA]),
                **self._loads(),
            ),
            gen=Generators(
                bus=self._gen_bus,
                p_mw=gen[:, gn.PG],
                vm_set_pu=gen[:, gn.VG],
                p_min_mw=-np.inf,
                participation=gen[:, gn.SL_FAC] if self._shared else 0.0,
            ),
            branch=Branches(
                from_bus=branch[:, br.F_BUS],
                to_bus=branch[:, br.T_BUS],
                r_pu=branch[:, br.BR_R],
                x_pu=branch[:, br.BR_X],
                b_pu=branch[:, br.BR_B],
                tap=tap,
                shift_deg=branch[:, br.SHIFT],
                g_from_pu=branch[:, br.BR_G] / 2 / tap**2,
                g_to_pu=(branch[:, br.BR_G] + branch[:, br.BR_G_ASYM]) / 2,
                b_to_pu=branch[:, br.BR_B_ASYM] / 2,
            ),
        )
