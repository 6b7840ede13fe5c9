"""Every hot loop, as Numba functions on CSR arrays. Kernels check no bounds and import nothing from the layers above."""
