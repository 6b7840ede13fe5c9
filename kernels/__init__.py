"""The loops over buses, branches and outages, as Numba functions. They check no bounds and import nothing from above.

Retries, limit switching outside the lanes, and the outer loops of most studies are in Python.
"""
