"""A benchmark fills one cell of one table. The cells travel in pytest-benchmark's JSON report."""

import pytest


@pytest.fixture
def timed(benchmark):
    """timed(table, row, column, function, per=1, rounds=...) times a function after a warm-up, and returns its result.

    The function runs for about a second unless `rounds` is given. `per` divides its time.
    """

    def run(table, row, column, function, per=1, rounds=None):
        benchmark.group = f"{table}: {row}"
        benchmark.extra_info.update(table=table, row=row, column=column, per=per)
        if rounds:
            return benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)
        function()
        return benchmark(function)

    return run


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::UserWarning:lightsim2grid")
