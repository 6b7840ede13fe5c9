"""A benchmark fills one cell of one table. The cells travel in pytest-benchmark's JSON report."""

import math
import time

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


@pytest.fixture
def in_turns(benchmark):
    """in_turns(table, row, {column: function}, rounds) times the functions in turn, and returns their results.

    A machine whose speed drifts then favours none of them. `per` divides each time, or is a function of its result.
    """

    def run(table, row, functions, rounds, per=1):
        results, least = {}, dict.fromkeys(functions, math.inf)

        def one_round():
            for column, function in functions.items():
                for _ in range(2):  # the first call refills the caches
                    start = time.perf_counter()
                    results[column] = function()
                    least[column] = min(least[column], time.perf_counter() - start)

        benchmark.pedantic(one_round, rounds=rounds)
        cells = [
            {"column": column, "seconds": seconds, "per": per(results[column]) if callable(per) else per}
            for column, seconds in least.items()
        ]
        benchmark.extra_info.update(table=table, row=row, cells=cells)
        return results

    return run


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::UserWarning:lightsim2grid")
