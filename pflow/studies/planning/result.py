"""What reactive planning returns. docs/planning.md describes every field."""

from dataclasses import dataclass

from ... import options
from ...errors import InputError
from ...network.model import Network
from ...table import Bools, Floats, Ints, Labels, Result, ResultTable, Texts


class PlanIntervals(ResultTable):
    """A row for each interval. The other tables name it by `interval`, which counts from 1."""

    interval: Ints
    time: Texts
    start_factor: Floats
    end_factor: Floats
    margin_factor: Floats
    secure: Bools
    status: Texts
    checked: Bools
    loss_mw: Floats
    continuous_loss_mw: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    required_margin_pct: Floats
    margin_pct: Floats
    max_loading_pct: Floats
    missing_mvar: Floats
    missing_vm_pu: Floats
    max_load_factor: Floats
    max_load_mw: Floats
    scenarios: Ints
    rounds: Ints
    iterations: Ints
    diagnosis: Texts


class PlanSchedule(ResultTable):
    """A row for each interval and control: "gen_vm" (pu, by bus), "tap" (by branch row) or "shunt" (Mvar, by bus)."""

    interval: Ints
    kind: Texts
    element: Ints
    setting: Floats


class PlanLimits(ResultTable):
    """Binding limits. `outage_branch` is NaN for the intact network and, like `level`, for a control's range."""

    interval: Ints
    objective: Texts
    kind: Texts
    element: Labels
    outage_branch: Labels
    level: Texts
    load_factor: Floats
    limit: Floats
    shadow_price: Floats


class CriticalOutages(ResultTable):
    """What keeps an interval from being secure, the worst first. `branch` is NaN for the intact network."""

    interval: Ints
    branch: Labels
    from_bus: Labels
    to_bus: Labels
    cause: Texts
    share: Floats


class PlanChecks(ResultTable):
    """The independent check: a row for each interval with a setting, and each network."""

    interval: Ints
    outage_branch: Labels
    passed: Bools
    converged: Bools
    vm_excess_pu: Floats
    q_excess_mvar: Floats
    max_loading_pct: Floats
    max_load_factor: Floats
    margin_pct: Floats
    end: Texts
    end_bus: Labels


class PlanOutages(ResultTable):
    """A row for each outage, in the order of the request. One that is `islanding` is always set aside."""

    branch: Ints
    from_bus: Ints
    to_bus: Ints
    islanding: Bools
    set_aside: Bools


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(Result):
    """The result of `ReactivePlanning.solve`. It is `secure` if every interval is; the first `secure_until` are."""

    secure: bool
    secure_until: int
    interval: PlanIntervals
    schedule: PlanSchedule
    binding: PlanLimits
    critical: CriticalOutages
    check: PlanChecks
    outage: PlanOutages
    notes: tuple[str, ...]
    _networks: tuple[Network | None, ...]

    def network_at(self, interval: int) -> Network:
        """The network at the start of an interval, counted from 1, with its setting applied."""
        net = self._networks[options.count("interval", interval, most=len(self._networks)) - 1]
        if net is None:
            raise InputError(f"interval {interval} has no setting: it is {self.interval.status[interval - 1]}")
        return net

    def __repr__(self) -> str:
        return f"PlanResult({self.interval.secure.sum()} of {len(self.interval)} intervals secure)"
