"""The network as equations: a prepared `Case`, a `State` of it, a `Change` to it, and a `Monitor` of its limits."""
