"""Today's code gives the answers of the released one. `-k screen` chooses a study."""

import dataclasses

import pytest

import pflow
from pflow.screening.active_power import ActivePower, SlackOutputs
from tests import released
from tests.released_jobs import JOBS


@pytest.mark.parametrize(("study", "name"), [(study, name) for study in JOBS for name in JOBS[study]])
def test_the_released_answer_holds(study, name, monkeypatch):
    # The release listed no slack unit that leaves its range. tests/screening checks those rows against the twin.
    breaches = ActivePower._breaches
    monkeypatch.setattr(ActivePower, "_breaches", lambda self, _, again: breaches(self, SlackOutputs(), again))
    job = JOBS[study][name]
    found = list(released.differences(job, job.solve(), released.read(study)[name]))
    assert not found, "\n".join(found)


@pytest.mark.parametrize("study", JOBS)
def test_no_recorded_job_is_dropped(study):
    assert list(JOBS[study]) == list(released.read(study))


def test_every_released_study_has_jobs():
    surface = (released.FOLDER.parent / "surface.txt").read_text(encoding="utf-8").splitlines()
    studies = {line.partition(".solve(")[0] for line in surface if ".solve(" in line}
    assert {job.kind for jobs in JOBS.values() for job in jobs.values()} == studies


def test_a_small_departure_is_seen():
    job, answers = JOBS["power_flow"]["case9"], released.read("power_flow")["case9"]
    result = job.solve()
    for column, value in (("vm_pu", result.bus.vm_pu + 3e-6), ("state", result.bus.state[::-1])):
        changed = dataclasses.replace(result, bus=dataclasses.replace(result.bus, **{column: value}))
        assert [line.partition(":")[0] for line in released.differences(job, changed, answers)] == [f"bus.{column}"]
    heavier = pflow.PowerFlow(pflow.load("case9").with_bus(5, load_p_mw=90.001)).solve()
    assert any(line.startswith("gen.p_mw") for line in released.differences(job, heavier, answers))
