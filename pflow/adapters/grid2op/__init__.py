"""A Grid2Op backend: `grid2op.make(name, backend=PflowBackend())`."""

from ...errors import optional

optional("grid2op", "grid2op")

from .actions import ActionResults  # noqa: E402
from .backend import PflowBackend  # noqa: E402

__all__ = ["ActionResults", "PflowBackend"]
