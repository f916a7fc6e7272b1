"""The scale on which NUTS sees the density field's noise. It changes no prior.

The catches pin the noise more tightly when the dispersion is low or the field is rough, so the
volume of its posterior varies enormously with those parameters, and NUTS crosses between them
slowly. Stretching the noise by a guess at its shrinkage keeps that volume nearly constant.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.spatial import KDTree

from sslbayes.prey._likelihood import Catches

# A quadrature over the share of a field's components that are smoother than each.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARE, _WEIGHTS = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2


def noise_sd(catches: Catches, variance: Any, decay: Any, dispersion: Any) -> Any:
    """The geometric mean of the noise's prior SD over its posterior SD, from yearly parameters.

    It treats each year's positive catches as noisy readings on a square lattice, where the
    eigenvalues of an exponential correlation follow from its spectrum.
    """
    assert catches.fields
    count, gap, poisson = np.zeros((3, len(catches.years)))
    for year in range(len(count)):
        own = (catches.year == year) & (catches.catch > 0)
        points = catches.fields.points[np.unique(catches.fields.station[own])]
        if len(points) > 1:
            count[year], gap[year] = len(points), KDTree(points).query(points, 2)[0][:, 1].mean()
            poisson[year] = (1 / catches.catch[own]).mean() if catches.family == "zinb" else 0
    # Random points lie half a lattice's step from their nearest.
    x = (2 * np.maximum(gap, 1e-3) * decay)[:, None]
    eigenvalues = 2 * np.pi * x / (x**2 + 4 * np.pi * _SHARE) ** 1.5 + x / pt.sqrt(x**2 + 4 * np.pi)
    gain = pt.log1p((variance / (dispersion + poisson))[:, None] * eigenvalues)
    return pt.exp((gain * np.outer(count, _WEIGHTS)).sum() / (2 * len(catches.fields.points)))
