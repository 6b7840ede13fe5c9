"""The end of an outage's P-V curve, found without Python: `ends` joins the curve, and `follow` goes to its first turn.

This is a second tracer beside `pflow.continuation.tracer`, and both are needed. That one keeps every point, and takes
devices, stops and published step rules, so it is written in Python. A margin screen needs only the end of each curve,
but of thousands of them, and a loop in Python would slow each step and keep other threads waiting.

The two share the predictor and corrector (`kernels.continuation`), the rules for events (`kernels.events`) and those
for reactive limits (`kernels.reactive`). Only the loop around them stands twice, and the tests compare their ends.
Whatever is unusual, such as a doubtful root, a bus whose dV/dQ may have turned or a step that must be very short, ends
here in UNDECIDED. The other tracer then takes the outage from its start.
"""
