"""Optimal continuation and Pareto fronts."""
