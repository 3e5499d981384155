"""Kernels for the Fredholm equation."""
