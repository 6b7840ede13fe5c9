"""`pflow compile` leaves no kernel for a later run to compile."""

import subprocess
import sys

CODE = """
import importlib, pkgutil
from numba.core.dispatcher import Dispatcher
from pflow import kernels
from pflow.cli import app

app(["compile"], standalone_mode=False)
for found in pkgutil.walk_packages(kernels.__path__, "pflow.kernels."):
    for name, value in vars(importlib.import_module(found.name)).items():
        is_own = isinstance(value, Dispatcher) and value.py_func.__module__ == found.name
        if is_own and not value.targetoptions.get("no_cpython_wrapper") and not value.signatures:
            print("unreached", f"{found.name.removeprefix('pflow.kernels.')}.{name}")
"""
# Only other kernels call these, and their cached code holds them.
CALLED_BY_KERNELS = {"block_ldl.factorise", "block_ldl.solve", "continuation.subtract_product"}


def test_it_reaches_every_kernel():
    lines = subprocess.check_output([sys.executable, "-c", CODE], text=True).splitlines()
    assert lines[0].startswith("power flow")
    unreached = {line.split()[1] for line in lines if line.startswith("unreached")}
    assert unreached <= CALLED_BY_KERNELS, "add a study that calls them to pflow/studies/warm_up.py"
