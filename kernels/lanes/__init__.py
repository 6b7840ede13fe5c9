"""Many outages or scenarios at once, one in each lane of a vector, on the base case's one factorisation.

Each lane iterates x <- x + M⁻¹·mismatch(x) with Anderson acceleration. The mismatch is the exact one after the outage,
in double precision, so the point where it vanishes is a full AC solution. M only steers: it is the base Jacobian, in
single precision, corrected by the lane's own border for its open branches and its switched buses. No lane reads
another's values, so a result does not depend on its neighbours, its order or the number of threads.

`state` holds the arrays, `sweeps` the passes over the buses, `outage`, `scenario` and `switches` the changes to one
lane, `monitor` the reduction to violations, and `run` the loop.
"""
