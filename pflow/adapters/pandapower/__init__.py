"""`runpp`, `run_contingency` and `runopp` for pandapower's networks. They fill its tables by its conventions."""

from ...errors import optional

optional("pandapower", "pandapower")

from .contingency import run_contingency  # noqa: E402
from .optimum import runopp  # noqa: E402
from .power_flow import runpp  # noqa: E402

__all__ = ["run_contingency", "runopp", "runpp"]
