"""The regulating devices of a case: which act, which rest and why, and their arrays for `kernels.controls`."""
