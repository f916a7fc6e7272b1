"""Numba on plain arrays: the spatial field, and the likelihood of a catch."""
