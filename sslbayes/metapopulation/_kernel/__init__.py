"""The deterministic model of one region, on plain arrays."""
