"""Arrays of records, which kernels read by field."""

import numpy as np


def record(whole: str = "", real: str = "", complex_: str = "", integer: type = np.int32) -> np.dtype:
    """A type of record from the names of its fields, with blanks between them."""
    groups = (complex_, np.complex128), (real, np.float64), (whole, integer)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)
