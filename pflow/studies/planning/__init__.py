"""Secure voltage and reactive planning."""
