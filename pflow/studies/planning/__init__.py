"""A day's voltage and reactive plan that stays secure under outages.

`day` cuts the load curve into intervals, `system` lists the controls and limits, and `problem` joins scenarios into
one optimisation. `search` solves that and finds what `screening` says it lacks, and `rounds` repeats the two.
`interval` plans one interval with those, `steps` and `check`. Where `moves` have a price or a cap, `joint` then
optimises all intervals together.
"""

from .result import PlanResult as PlanResult
from .study import ReactivePlanning as ReactivePlanning
