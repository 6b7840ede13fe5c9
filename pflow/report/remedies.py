"""A screen's remedial actions in words. The verdict is that of the grid before them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..powerflow.status import SOLVED
from ..table import Bools
from . import wording
from .harm import gravity
from .summary import CardTable, ShortTable, number_column, text_column

if TYPE_CHECKING:
    from ..screening.result import ScreenResult
    from .names import Names


def _cures(result: "ScreenResult") -> Bools:
    remedy = result.remedy
    return remedy.applied & (remedy.status == SOLVED) & (remedy.violations == 0)


def explanation(result: "ScreenResult") -> str:
    """How many outages the remedies cure, if there are any."""
    remedy = result.remedy
    if not remedy.applied.any():
        return "No remedial action was applied, since the condition of none holds." * bool(len(remedy))
    treated, cleared = (len(np.unique(remedy.outage[chosen])) for chosen in (remedy.applied, _cures(result)))
    return (
        f"This is before remedial actions. They are applied after {wording.counted(treated, 'outage', 'outages')}, "
        f"and cure {cleared:,} of them."
    )


def before_and_after(result: "ScreenResult", names: "Names", top: int) -> ShortTable:
    """A row for each remedy and outage: first those that leave something wrong, and last those that are not applied."""
    remedy, cures = result.remedy, _cures(result)
    rows = np.lexsort((result.outage.rank[remedy.outage - 1], cures, ~remedy.applied))[:top]
    before, after = _worst(result.violation, "outage", names), _worst(result.remedy_violation, "remedy", names)
    was_sound = (remedy.status_before == SOLVED) & (remedy.violations_before == 0)
    is_worse = (remedy.severity > remedy.severity_before + 1e-6) | (~remedy.converged & (remedy.violations_before >= 0))
    outcome = np.select(
        [~remedy.applied, cures & was_sound, cures, is_worse],
        ["not applied", "not needed", "cures it", "makes it worse"],
        "not enough",
    )

    def state(status: str, count: float, worst: str | None) -> str:
        if np.isnan(count):
            return wording.outcome(status, False) if status else "-"
        listed = f"{wording.counted(int(count), 'violation', 'violations')}, worst {worst}" if worst else "no violation"
        return listed if status == SOLVED else f"{wording.spelled(status)}; {listed}"

    shed_mw = (remedy.lost_load_mw - remedy.lost_load_before_mw)[rows]
    columns = [
        names.outages("outage", remedy.outage[rows]),
        text_column("remedy", remedy.name[rows]),
        text_column("actions", np.where(remedy.actions == remedy.name, "", remedy.actions)[rows], spare=True),
        text_column("outcome", outcome[rows]),
        text_column(
            "before",
            (state(remedy.status_before[k], remedy.violations_before[k], before.get(remedy.outage[k])) for k in rows),
        ),
        text_column("after", (state(remedy.status[k], remedy.violations[k], after.get(k + 1)) for k in rows)),
        number_column(
            "load shed", (f"{wording.megawatts(mw)} MW" if abs(mw) > 1e-6 else "-" for mw in shed_mw), spare=True
        ),
    ]
    return ShortTable("Remedial actions", columns, len(remedy))


def card_tables(result: "ScreenResult", names: "Names", top: int) -> Iterator[CardTable]:
    """The remedies of a card's outage, and the violations that they leave."""
    left = result.remedy_violation
    rows = np.argsort(-gravity(left, left.limit), kind="stable")[:top]
    kinds = left.kind[rows]
    columns = [
        names.outages("outage", left.outage[rows]),
        text_column("remedy", result.remedy.name[left.remedy[rows] - 1]),
        *names.elements(left, rows),
        text_column("violation", map(wording.kind_name, kinds)),
        number_column("after the remedy", map(wording.amount, kinds, left.value[rows])),
        number_column("limit", map(wording.amount, kinds, left.limit[rows])),
    ]
    yield CardTable(before_and_after(result, names, top), of_cause=True)
    yield CardTable(ShortTable("Violations left by remedial actions", columns, len(left)))


def _worst(violation: Any, owner: str, names: "Names") -> dict[int, str]:
    """The worst violation of each outage or remedy, and a new one if it has any."""
    rows = np.lexsort((gravity(violation, violation.limit), violation.new))
    worst = dict(zip(getattr(violation, owner)[rows].tolist(), rows.tolist(), strict=True))
    return {
        number: f"{names.element(violation, row)} {wording.state(violation.kind[row], violation.value[row])}"
        for number, row in worst.items()
    }
