"""`pflow compile`."""

import time


def compile_kernels() -> None:
    """Compile every kernel ahead, for an image or a cluster's workers."""
    from ..studies.warm_up import STEPS

    for name, step in STEPS.items():
        started = time.perf_counter()
        step()
        print(f"{name:<28}{time.perf_counter() - started:5.1f} s", flush=True)
