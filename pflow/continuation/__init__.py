"""Voltage stability: the P-V curve of a direction of load growth, and its end.

A `curve.Curve` is a point that can move along the curve, `tracer` takes it to the end through exact `events`, and
`rules`, `published`, `curtailment` and `direct` are the other routes of Bedriñana Aronés (UNICAMP, 2009).
"""
