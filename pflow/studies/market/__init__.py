"""The pool-bilateral market."""
