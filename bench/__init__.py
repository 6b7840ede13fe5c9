"""Benchmarks beside the peers. `python -m bench` runs them and rewrites the tables in docs/performance.md."""
