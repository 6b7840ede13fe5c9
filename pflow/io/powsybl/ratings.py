"""The limits of each end of a branch, and the three ratings that follow from them."""

import numpy as np

from ...notes import Note
from ...table import Floats, Ints, positions
from ..data_frames import no_lines, words
from .branches import RatedEnds
from .buses import Places
from .frames import ids, limit

_UNITS = {"CURRENT": "A", "APPARENT_POWER": "MVA", "ACTIVE_POWER": "MW"}
_PERMANENT = -1  # in place of a duration


def add_limits(places: Places, rated: list[RatedEnds]) -> None:
    """Add the limits of each terminal's selected set, and rate the branches by them."""
    draft, frame = places.draft, places.frames["loading_limits"]
    element, side, kind, duration = ids(frame), *(frame.index.get_level_values(k).to_numpy() for k in (1, 2, 3))
    branch, end = np.full(len(frame), -1), np.full(len(frame), "from", dtype=object)
    for ends in rated:
        rows = np.flatnonzero(side == ends.side) if len(ends.element) else np.zeros(0, np.int64)
        found = positions(ends.element, element[rows])
        branch[rows[found >= 0]], end[rows[found >= 0]] = ends.branch[found[found >= 0]], ends.end
    unit = np.array([_UNITS.get(word, "") for word in kind.tolist()], dtype=object)
    draft.add(
        "limit",
        no_lines(len(frame)),
        (branch >= 0) & (unit != ""),
        branch=branch + 1,
        end=end,
        unit=unit,
        value=limit(frame, "value", np.inf),
        duration_s=np.where(duration == _PERMANENT, np.inf, duration),
        name=words(frame),
    )
    _rate(places)


def _rate(places: Places) -> None:
    """A is the permanent limit, B the longest temporary one and C the shortest. The weaker end counts."""
    draft, table = places.draft, places.draft.table("limit")
    branch, size = table["branch"] - 1, len(draft.branch["id"])
    at_to_end, is_current, is_mw = table["end"] == "to", table["unit"] == "A", table["unit"] == "MW"
    kv = places.kv[draft.find(np.where(at_to_end, draft.branch["to_bus"][branch], draft.branch["from_bus"][branch]))]
    mva = table["value"] * np.where(is_current, 3**0.5 * kv / 1e3, 1)
    usable = np.isfinite(mva) & (mva > 0)
    has_other = np.bincount(branch[usable & ~is_mw], minlength=size) > 0
    as_mva, unwatched = (len(np.unique(branch[usable & is_mw & (has_other[branch] == has)])) for has in (False, True))
    if as_mva or unwatched:
        text = f"limits in MW serve as the MVA ratings of {as_mva} branch(es), and are not checked on {unwatched} more"
        draft.notes.append(Note("mw_limits", text))
    usable &= ~(is_mw & has_other[branch])

    def least(rows: Ints) -> Floats:
        rating = np.full(size, np.inf)
        np.minimum.at(rating, branch[rows], mva[rows])
        return rating

    # Each end has a series of limits in each unit. One without a temporary limit stays at its permanent one.
    series, permanent = 4 * branch + 2 * at_to_end + is_current, np.isinf(table["duration_s"])
    rows, has_temporary = np.flatnonzero(usable), np.bincount(branch[usable & ~permanent], minlength=size) > 0
    ratings = {"a": least(rows[permanent[rows]])}
    for name, sign in (("b", -1), ("c", 1)):
        order = rows[np.lexsort((sign * table["duration_s"][rows], permanent[rows], series[rows]))]
        ratings[name] = np.where(has_temporary, least(order[np.unique(series[order], return_index=True)[1]]), 0)
    for name, rating in ratings.items():
        draft.branch[f"rate_{name}_mva"][:] = np.where(np.isfinite(rating), rating, 0)
    by_current = least(rows[(permanent & is_current)[rows]])
    draft.branch["rated_by_current"][:] = np.isfinite(by_current) & (by_current == ratings["a"])
