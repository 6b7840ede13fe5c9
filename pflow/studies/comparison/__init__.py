"""Methods side by side on many cases.

`study` plans the runs and makes their table. `entrants` reads what is compared, and `kinds` knows the three studies.
`timing` runs a method, in the process of `worker` if there is a time limit. It gives an `answer`, which `checks`
and `judging` turn into a row.
"""

from .result import ComparisonResult
from .study import compare

__all__ = ["ComparisonResult", "compare"]
