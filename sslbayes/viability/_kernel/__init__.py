"""Compiled parts of the fit, on plain arrays."""
