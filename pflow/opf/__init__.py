"""Optimal power flows as problems for the interior-point solver, built from blocks.

`blocks` says what a block is, and `assembler` joins blocks into one problem. Neither knows of grids. `branches`,
`demand` and `zero_impedance` are the blocks of a grid. `network` puts them together for one case, within the `limits`
and with the `devices` that may move, and `stack` for many cases that share their controls. `objectives` states the
problems of `OptimalPowerFlow`.
"""
