"""Values drawn from a hyperprior, and the scale on which NUTS sees them."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class _Pooled(Transform):
    """A departure from the hyperprior's centre, in units of its likely posterior SD.

    Where the spread is small this is the non-centred form, and where the data outweigh the
    hyperprior it is the centred one, so neither's funnel arises. `information` is a guess at the
    precision that the data give each value. It affects the sampler's speed, never the posterior.
    """

    name = "pooled"
    ndim_supp = 0

    def __init__(self, dist: str, information: Any) -> None:
        self.dist, self.information = dist, information

    def _frame(self, inputs: Any) -> tuple[Any, Any]:
        first, second = inputs[-2:]
        if self.dist == "Gamma":  # Its shape and scale.
            return pt.log(first * second), (first + self.information) ** -0.5
        return first, second / pt.sqrt(1 + self.information * second**2)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, unit = self._frame(inputs)
        return ((value if self.dist == "Normal" else pt.log(value)) - centre) / unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, unit = self._frame(inputs)
        return centre + unit * value if self.dist == "Normal" else pt.exp(centre + unit * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        centre, unit = self._frame(inputs)
        return pt.log(unit) + (value * 0 if self.dist == "Normal" else centre + unit * value)


def pooled(name: str, dist: str, centre: Any, spread: Any, dim: str, information: Any) -> Any:
    """Add Normal or Gamma values by mean and SD, or LogNormal ones by median and SD of the log.

    A `spread` of None makes them all equal to `centre`.
    """
    if spread is None:
        size = len(pm.modelcontext(None).coords[dim])
        return pm.Deterministic(name, pt.full((size,), centre, "float64"), dims=dim)
    centre = pt.log(centre) if dist == "LogNormal" else centre
    scale = _Pooled(dist, information)
    return getattr(pm, dist)(name, mu=centre, sigma=spread, dims=dim, default_transform=scale)


def draw_pooled(rng: Any, dist: str, centre: Any, spread: Any) -> Any:
    """A new value for each of these arrays' draws of the hyperparameters."""
    if not spread.any():
        return centre
    if dist == "Gamma":
        return rng.gamma((centre / spread) ** 2, spread**2 / centre)
    return rng.normal(centre, spread) if dist == "Normal" else centre * rng.lognormal(0, spread)


def hyperprior(values: Any, name: str, preset: str | None) -> tuple[str, Any, Any]:
    """The distribution of the yearly values of `name`, its centre, and the name of its spread."""
    part, _, what = name.rpartition("_")
    if what == "level":
        return "Normal", values[f"{part}_mean"], f"{part}_year_sd"
    if what == "variance":
        centre = values[f"{part}_field_sd"] ** 2
    else:
        centre = 1 / values[f"{part}_range_km"] if what == "decay" else values[name]
    return "Gamma" if preset == "paper" else "LogNormal", centre, f"{name}_spread"
