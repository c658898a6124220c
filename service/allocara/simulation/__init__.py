"""Simulated and re-run trials. Only `kernels` and the modules that use it load Numba."""
