"""Compiled parts of the harvest simulator, on plain arrays."""
