"""Settings that keep the whole suite short on two cores. They change nothing that a test checks."""

import gc
import os

import pytest

# Each worker has one core. BLAS's own threads would only spin while they wait for the other. NumPy is not loaded yet.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Each worker takes one long stretch of the tests.

    By default they take turns within the same files, so both compile the same kernels and build the same fixtures.
    """
    from xdist.scheduler import WorkStealingScheduling

    return WorkStealingScheduling(config, log) if config.getoption("dist") == "load" else None


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the imports leave stays to the end, so the garbage collector need not pass over it again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
