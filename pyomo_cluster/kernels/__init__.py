"""Compiled kernels, with scenarios in vector lanes. The only importer of numba."""
