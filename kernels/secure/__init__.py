"""What a secure dispatch needs of each outage: its state, its cheapest recourse, and how both follow the base case.

`tables` holds the arrays. `outage` edits the equations, `flow` solves them from one of the `starts`, and `limits`
prices that state and finds its sensitivities. `recourse` improves it by a few rounds of a linear `program`, which
`simplex` solves. `cuts` writes a limit after the outage as a short linear function of the base case, from its `slopes`
and the price of its `room`.

Each thread works on one outage at a time, with factors of its own,
because the adjoint solves need them.
"""
