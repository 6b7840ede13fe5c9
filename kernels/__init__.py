"""Every hot loop, as Numba functions on CSR arrays. They check no bounds and import nothing from above."""
