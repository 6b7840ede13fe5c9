"""The network as users see it (`model`, `tables`) and as the kernels need it (`grid`)."""
