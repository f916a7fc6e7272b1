"""The highest of a region's many likelihood peaks, for AICc."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from sslbayes.inference import Prior
from sslbayes.metapopulation._design import Design
from sslbayes.metapopulation._kernel import layout as at
from sslbayes.metapopulation._kernel.dynamics import expected
from sslbayes.metapopulation._likelihood import whole_region
from sslbayes.metapopulation._priors import fixed_value
from sslbayes.metapopulation._scenarios import slots

# The search starts from this many of the likeliest draws, and as many others.
_STARTS = 4
_MARGIN, _IMPOSSIBLE = 1e-6, 1e10


def maximum(
    design: Design, priors: Mapping[str, Prior], region: int, posterior: xr.Dataset
) -> float:
    """The highest log-likelihood within the priors' supports, climbing from posterior draws."""
    part, names = whole_region(design, priors, region), slots(design.shapes)
    if not part.places:
        return float(part.log_likelihood(np.empty((0, 1)))[0])
    draws = np.array([posterior[name].values[..., index].ravel() for name, index in part.places])
    scale = np.where(draws.std(axis=1) > 0, draws.std(axis=1), 1)
    free = [names.index(name) for name, _ in part.places]
    theta = np.array(
        [[fixed_value(priors[x], region) if x and priors[x].fixed else 0.0 for x in names]]
    )
    own = ((design.rows["region"] == region) & design.rows["value"].notna()).to_numpy()
    requests, life, constants = design.requests[own], design.life, design.constants
    requests[:, at.REGION] = 0
    seen, sd = design.rows[["value", "sd"]].to_numpy()[own].T
    ages = np.isnan(sd)

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        theta[0, free] = x * scale
        means, slopes = expected(theta, requests, life, constants)
        value = np.where(ages, -seen * np.log(means), ((means - seen) / sd) ** 2 / 2).sum()
        pulls = np.where(ages, -seen / means, (means - seen) / sd**2)
        gradient = pulls @ slopes[:, 0, free] * scale
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (_IMPOSSIBLE, 0 * x)

    heights, distinct = np.unique(part.log_likelihood(draws), return_index=True)
    others = distinct[np.linspace(0, distinct.size - 1, _STARTS + 1).astype(int)]
    bounds = np.array([(x.lower, x.upper) for x in part.priors]) / scale[:, None]
    bounds += [_MARGIN, -_MARGIN]
    with np.errstate(all="ignore"):
        peaks = [
            minimize(cost, draws[:, i] / scale, jac=True, method="L-BFGS-B", bounds=bounds).x
            * scale
            for i in {*distinct[-_STARTS:], *others}
        ]
    return float(np.nanmax([heights[-1], *part.log_likelihood(np.transpose(peaks))]))
