"""The pool that every study shares."""

import threading

import pytest

from pflow.runs.threads import in_threads


@pytest.mark.parametrize("in_order", [True, False])
def test_a_slow_item_holds_up_no_other(in_order):
    last_began = threading.Event()

    def work(item):
        if item == 0:
            assert last_began.wait(60)
        if item == 19:
            last_began.set()
        return -item

    found = list(in_threads(work, range(20), 2, in_order=in_order))
    assert sorted(found, reverse=True) == [-item for item in range(20)]
    assert found == sorted(found, reverse=True) if in_order else found[0] != 0


@pytest.mark.parametrize("threads", [1, 3])
def test_a_caller_that_stops_leaves_no_work_and_no_thread(threads):
    items, before = iter(range(1000)), set(threading.enumerate())
    results = in_threads(abs, items, threads, in_order=False)
    next(results)
    results.close()
    assert next(items) <= 2 * threads
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("threads", [1, 3])
def test_an_error_reaches_the_caller(threads):
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda item: 1 / item, range(-5, 5), threads))
