import numpy as np
import pytest
import xarray as xr

from sslbayes.inference import describe, fit, merge_priors

# isort: split
import pymc as pm


class Sites:
    """Made-up normal counts of known variance, whose mean has a conjugate prior."""

    names = tuple(f"site {i}" for i in range(12))
    y = np.random.default_rng(0).normal(1, 1, (12, 3))
    variance = 1 / (y.size + 1 / 4)
    mean = variance * y.sum()
    data = xr.Dataset(
        {
            "count": (("site", "year"), np.where(y > 2, np.nan, y), {"units": "days"}),
            "surveyed": (("site", "year"), y <= 2),
        },
        {"site": list(names), "year": [2000, 2001, 2002], "region": ("site", ["Ōst", "West"] * 6)},
        {"source": "made up", "simulated": True, "notes": ["one"], "window": None},
    )

    @classmethod
    def build(cls, y=y, unit="site", scale="counts", **overrides):
        priors = merge_priors({"mean": "Normal(mu=0, sigma=2)", "sd": 1}, overrides)
        with pm.Model(coords={"site": cls.names, "year": [2000, 2001, 2002]}) as model:
            mean, sd = (prior.create(name) for name, prior in priors.items())
            pm.Deterministic("double", 2 * mean)
            pm.Normal("y", mean, sd, observed=y, dims=("site", "year"))
        return describe(
            model, analysis="sites", data=cls.data, options={"years": (2000, np.int64(2002))},
            priors=priors, unit=unit, scale=scale, n_obs=y.size,
        )  # fmt: skip


@pytest.fixture(scope="session")
def sites():
    return Sites


@pytest.fixture(scope="session")
def fits():
    """A fit by each method. Copy one before changing it."""
    model = Sites.build()
    return {method: fit(model, method, seed=1) for method in ("nuts", "laplace", "mle")}
