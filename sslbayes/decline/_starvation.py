"""The chance of getting through winter with no fatal fast (eqs. 5-7)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

_KNOTS = 1500


def winter_hazard(encounters: np.ndarray, fasting_days: int, winter_days: int) -> np.ndarray:
    """-log ω by eq. 6, for daily encounter rates λ / c.

    The recursion runs on both the chance of surviving and of starving, since each keeps its
    precision only while it is small.
    """
    miss, meal = np.exp(-encounters), -np.expm1(-encounters)
    chances = np.zeros((2, fasting_days + 2, len(encounters)))
    chances[0, :-1], chances[1, -1] = 1.0, 1.0  # The last hunger state is death.
    for _ in range(winter_days):
        chances[:, :-1] = meal * chances[:, :1] + miss * chances[:, 1:]
    survives, starves = chances[:, 0]
    return np.where(starves < 0.5, -np.log1p(-np.minimum(starves, 0.5)), -np.log(survives))


@dataclass(frozen=True)
class LogLogCurve:
    """A cubic spline on even knots, which NumPy and PyTensor both evaluate. Level past its ends."""

    first: float
    last: float
    coefficients: np.ndarray

    def __call__(self, xp: Any, x: Any) -> Any:
        knots = self.coefficients.shape[1]
        place = (xp.log(xp.maximum(x, 1e-300)) - self.first) / (self.last - self.first)
        place = xp.clip(place * knots, 0, knots - 1e-9)
        index = xp.floor(place).astype("int64")
        a, b, c, d = (xp.take(row, index.ravel()).reshape(index.shape) for row in self.coefficients)
        u = place - index
        return xp.exp(((a * u + b) * u + c) * u + d)


def _tabulate(log_x: np.ndarray, log_y: np.ndarray) -> LogLogCurve:
    even = CubicSpline(log_x, log_y)(np.linspace(log_x[0], log_x[-1], _KNOTS))
    return LogLogCurve(log_x[0], log_x[-1], CubicSpline(np.arange(_KNOTS), even).c)


@cache
def hazard_curve(fasting_days: int, winter_days: int) -> LogLogCurve:
    """The hazard at an encounter rate.

    The recursion depends on one number, so it is run once here and not at every site, year and
    draw. The table runs from certain death to a hazard near 1e-20.
    """
    log_rate = np.linspace(np.log(1e-3), np.log(52 / (fasting_days + 1)), _KNOTS)
    return _tabulate(log_rate, np.log(winter_hazard(np.exp(log_rate), fasting_days, winter_days)))


def c_curve(hazard: LogLogCurve, prey: np.ndarray) -> LogLogCurve:
    """The c that gives a mean hazard over these prey densities."""
    log_c = np.linspace(np.log(prey.min()) - hazard.last, np.log(prey.max()) + 3, 600)
    log_mean = np.log([hazard(np, prey / c).mean() for c in np.exp(log_c)])
    rising = np.diff(log_mean, prepend=-np.inf) > 1e-6
    return _tabulate(log_mean[rising], log_c[rising])
