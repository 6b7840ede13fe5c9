"""The subset of the MATLAB language that case files use: scanned, parsed and interpreted, never executed."""
