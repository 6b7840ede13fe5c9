"""A day's voltage and reactive plan that stays secure under outages.

`day` cuts the load curve into intervals, `system` lists the controls and limits, and `stack` joins scenarios into one
problem. `search` adds outages to it as `survey` finds them violated. `interval` plans one interval with those, `steps`
and `check`.
"""

from .result import PlanResult as PlanResult
from .study import ReactivePlanning as ReactivePlanning
