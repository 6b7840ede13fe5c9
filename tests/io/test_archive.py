"""What a result file keeps, and how it opens under a later version."""

import dataclasses
from functools import cached_property

import numpy as np
import pytest

import pflow
from pflow.io import archive
from pflow.notes import Note, code_of
from pflow.table import Floats, Ints, Labels, Result, ResultTable, Texts
from tests import killed
from tests.support import assert_same, case


def reopened(value, folder, kind=None):
    archive.write(folder / "a.npz", value)
    return archive.read(folder / "a.npz", kind or type(value))


def test_notes_keep_their_codes(tmp_path):
    notes = (Note("dead_buses", "bus 4 is dead"), "the user's own")
    flow = dataclasses.replace(pflow.PowerFlow(case("case9")).solve(), notes=notes)
    for value in (flow, case("case9").replace(notes=notes)):
        opened = reopened(value, tmp_path).notes
        assert opened == notes
        assert list(map(code_of, opened)) == ["dead_buses", ""]


@pytest.mark.parametrize("source", ["case14", "plant.raw", "linked.raw"])
def test_a_network_comes_back_whole(source, tmp_path):
    net = killed.network(source)
    assert_same(reopened(net, tmp_path), net)


def test_the_networks_in_released_results_can_be_studied():
    """Each is at its optimum, so its power flow has the losses that the folder lists."""
    opf, plan = (pflow.load_result(killed.STORED / "folders-1" / name) for name in ("opf", "plan"))
    assert pflow.PowerFlow(opf.network).solve().loss_mw == pytest.approx(opf.loss_mw, abs=1e-4)
    assert pflow.PowerFlow(plan.network_at(1)).solve().loss_mw == pytest.approx(plan.interval.loss_mw[0], abs=1e-3)
    assert pflow.OptimalPowerFlow(opf.network, start=opf).solve().objective == pytest.approx(opf.objective, rel=1e-6)


@dataclasses.dataclass(frozen=True)
class Lazy(Result):
    loss_mw: float
    _kept: int
    _source: object = dataclasses.field(default=None, compare=False)

    @cached_property
    def network(self):
        return self._source


def test_what_a_result_came_from_is_not_stored(tmp_path):
    result = Lazy(1.5, 3, object())
    assert result.network is not None
    assert vars(reopened(result, tmp_path)) == {"loss_mw": 1.5, "_kept": 3, "_source": None}


class Rows(ResultTable):
    id: Ints


class LaterRows(ResultTable):
    id: Ints
    lost_mw: Floats
    at_bus: Labels
    name: Texts
    rounds: Ints = 1


class CountedRows(ResultTable):
    id: Ints
    count: Ints


def test_later_columns_open_blank_but_a_count_is_never_made_up(tmp_path):
    rows = Rows(np.array([7, 9]))
    blank = np.full(2, np.nan)
    expected = LaterRows(rows.id, blank, blank, np.array(["", ""], object), np.array([1, 1]))
    assert_same(reopened(rows, tmp_path, LaterRows), expected)
    with pytest.raises(pflow.InputError, match="count"):
        reopened(rows, tmp_path, CountedRows)
