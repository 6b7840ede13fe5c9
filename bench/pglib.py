"""PGLib-OPF with default options: `python -m bench.pglib [LEAST_BUSES] [MOST_BUSES]` prints a line for each case."""

import sys
import time

import pflow
from tests import twin
from tests.support import pglib_baseline


def sweep(least=0, most=10**6):
    """Solve the cases in a range of sizes. One is reached if it is feasible to 1e-6 and within 1e-4 of the baseline."""
    pflow.OptimalPowerFlow(pflow.load("case9")).solve()
    for name, (buses, objective) in pglib_baseline().items():
        if least <= buses <= most:
            net, start = pflow.load(name), time.perf_counter()
            result = pflow.OptimalPowerFlow(net).solve()
            seconds, gap = time.perf_counter() - start, result.objective / objective - 1
            violation = twin.violation(result.network) if result.converged else float("nan")
            reached = bool(abs(gap) <= 1e-4 and violation <= 1e-6)
            print(
                f"{name:42} {result.status:15} gap {gap:8.1e}  violation {violation:7.1e}  "
                f"{result.iterations:4} iterations in {len(result.attempt)} runs {seconds:7.2f} s",
                "" if reached else "MISSED",
                flush=True,
            )
            yield {
                "name": name,
                "buses": buses,
                "reached": reached,
                "iterations": result.iterations,
                "seconds": seconds,
            }


if __name__ == "__main__":
    cases = list(sweep(*map(int, sys.argv[1:])))
    print(f"{sum(case['reached'] for case in cases)} of {len(cases)} reached")
