"""The graph builder and the step, compiled with Numba."""
