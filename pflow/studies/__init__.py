"""Studies that are composed from the solvers."""
