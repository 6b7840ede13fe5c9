"""One interior-point solver for any sparse nonlinear problem. It knows nothing of grids.

A study implements `problem.Problem`, picks a point with `starts`, and calls `solver.solve`. `iterate` holds the state
and its Newton system, `directions` the methods, and `diagnosis` what to say when there is no optimum.
`published` runs the methods without the safeguards, as their sources do.
"""
