"""Records that are out of service and name a bus which the file lacks. Editing a case by hand leaves them behind."""

import numpy as np

from ...notes import Note
from ...table import Bools, some
from ..draft import Draft
from .sections import Fields


def with_known_buses(draft: Draft, records: Fields, on: Bools, *fields: str) -> Bools:
    """The records to keep: all that are `on`, and those whose buses are known. A last field of 0 needs no bus."""
    if on.all():
        return on
    ids = [np.abs(records.whole(field, strict=False)) for field in fields]
    known = [draft.find(one) >= 0 for one in ids]
    known[-1] |= (ids[-1] == 0) & (records.kind in ("transformer", "FACTS device"))
    if (dropped := ~on & ~np.all(known, axis=0)).any():
        text = (
            f"{records.kind} records out of service at unknown buses are left out: lines {some(records.lines[dropped])}"
        )
        draft.notes.append(Note("record_without_bus", text))
    return ~dropped


def without_dead(draft: Draft, records: Fields, status: str, *fields: str) -> Fields:
    """The same, for records whose field `status` is 0 when they are out of service."""
    kept = with_known_buses(draft, records, records.whole(status, 1) != 0, *fields)
    return records if kept.all() else records.take(kept)


def without_dead_links(draft: Draft, links: Fields, ends: Fields, on: Bools, field: str) -> tuple[Fields, Fields]:
    """The same, for DC lines and their two converters."""
    known = with_known_buses(draft, ends, on.repeat(2), field)
    kept = known[::2] & known[1::2]
    return links.take(kept), ends.take(kept.repeat(2))
