"""Optimal power flow: `layout` lists unknowns and limits, `objectives` completes them, and `model` differentiates."""
