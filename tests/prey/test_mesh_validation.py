"""The spatiotemporal model against sdmTMB, glmmTMB and mgcv, simulated truth, and real gaps."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import sslbayes as sb
from sslbayes.inference import fit_data, group
from sslbayes.prey._kernel.tweedie import tweedie

pytestmark = [
    pytest.mark.validate,
    pytest.mark.filterwarnings(
        "ignore::sslbayes.DataWarning", "ignore::sslbayes.inference.FitWarning"
    ),
]
OVER = ("chain", "draw")
# In tonnes: the bias-corrected index that sdmTMB's own tests hold.
SDMTMB = np.array([1037, 1542, 1713, 466, 757, 1335, 1346, 1603, 766])
SCRIPT = """
d <- read.csv(file("stdin"))
m <- glmmTMB::glmmTMB(catch ~ 0 + factor(year), d, glmmTMB::tweedie())
cat(m$fit$par, logLik(m), "\\n", mgcv::ldTweedie(d$catch, d$depth_m / 4, 1.6, 9)[, 1])
"""


@pytest.mark.parametrize("depth", [False, True])
def test_queen_charlotte_sound(shared, depth):
    model = sb.prey.build(shared / "data/trawl/pcod.rda", "density", "tweedie", depth=depth)
    idata = sb.fit(model, "laplace", seed=1)
    tonnes = sb.prey.index(idata, shared / "data/trawl/qcs_grid.rda", seed=1) / 1000
    errors, cv = abs(tonnes.mean(OVER).values / SDMTMB - 1), tonnes.std(OVER) / tonnes.mean(OVER)
    print(f"Off by {errors.mean():.1%}, at most {errors.max():.1%}; CV to {cv.max():.2f}")
    assert sb.check(idata).ok and cv.max() < 0.5
    assert depth or (errors.max() < 0.2 and errors.mean() < 0.1)


def test_the_tweedie_agrees_with_mgcv_and_glmmtmb(shared):
    probe = ["Rscript", "-e", "library(glmmTMB); library(mgcv)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R, mgcv and glmmTMB")
    model = sb.prey.build(shared / "data/trawl/pcod.rda", None, "tweedie", False, depth=False)
    best = sb.fit(model, "mle")
    table, found = fit_data(best)["catch"].to_dataframe(), group(best, "posterior").squeeze()
    done = subprocess.run(
        ["Rscript", "-e", f"options(digits = 12);{SCRIPT}"],
        input=table.to_csv(), capture_output=True, text=True, check=True,
    )  # fmt: skip
    fitted, densities = (np.loadtxt(io.StringIO(x)) for x in done.stdout.splitlines())
    ours = tweedie(
        table["catch"].values.copy(), np.log(table["depth_m"].values / 4), np.array([9, 1.6])
    )
    shapes = np.log(found["phi"]), np.log((found["power"] - 1) / (2 - found["power"]))
    mine = [
        *found["yearly_density_level"].values,
        *shapes,
        group(best, "log_likelihood")["catch"].sum(),
    ]
    gaps = abs(ours[0] - densities).max(), abs(np.array(mine, float) - fitted).max()
    print("Log densities differ by {:.1e}; estimates and log-likelihood by {:.1e}".format(*gaps))
    assert gaps[0] < 1e-6 and gaps[1] < 1e-3


def test_lasting_and_yearly_fields_are_recovered():
    """The truth is an exact Gaussian process, so the mesh's own error is tested too."""
    ranks, correlations = {"parameters": [], "biomass": [], "cells": []}, []
    kinds = ["independent", "ar1", "random-walk"]
    for seed, family in enumerate(["tweedie"] * 5 + ["delta-gamma"]):
        options = {"family": family, "yearly": kinds[seed % 3]}
        hauls, grid, truth = sb.prey.simulate_survey(
            200, (2001, 2002, 2004, 2005), longitude=180, seed=seed, **options
        )
        idata = sb.fit(sb.prey.build(hauls, **options), "laplace", draws=300, seed=1)
        assert {each.kind for each in sb.check(idata).problems} <= {"ess", "importance"}
        found = group(idata, "posterior")
        names = [x for x in found if x.endswith(("lasting_sd", "yearly_sd", "_km", "correlation"))]
        found["biomass"] = sb.prey.index(idata, grid, outside="keep", seed=1)
        found["density"] = sb.prey.predict(idata, grid, draws=300, seed=1)["density"]
        for own, chosen in zip(ranks.values(), (names, ["biomass"], ["density"]), strict=True):
            own += [(found[x] < truth[x]).mean(OVER).values.ravel() for x in chosen]
        # What every year shares, and each year's departure from it.
        logs = np.log(found["density"]).mean(OVER), np.log(truth["density"])
        logs = [(x - x.mean("place")).transpose("year", "place").values for x in logs]
        pairs = [x.mean(axis=0) for x in logs], [(x - x.mean(axis=0)).ravel() for x in logs]
        correlations.append([np.corrcoef(each)[0, 1] for each in pairs])
    print("Correlations with the true lasting and yearly patterns:", np.round(correlations, 2))
    failed = []
    # The independent values in each. A survey's cells share some ten patches a year.
    for name, n in {"parameters": 23, "biomass": 24, "cells": 240}.items():
        own = np.hstack(ranks[name])
        inside, spread = abs(own - 0.5) < 0.45, np.mean(ndtri(own.clip(1e-3, 1 - 1e-3)) ** 2)
        print(f"{name}: {inside.sum()} of {inside.size} covered; mean square score {spread:.2f}")
        counts, squares = stats.binom.interval(0.99, n, 0.9), stats.chi2.interval(0.99, n)
        if not (
            counts[0] <= n * inside.mean() <= counts[1] and squares[0] < n * spread < squares[1]
        ):
            failed.append(name)
    assert not failed and (np.min(correlations, axis=0) > [0.8, 0.5]).all()


def test_no_region_gets_an_unflagged_value_in_a_year_that_skipped_it(shared):
    hauls = sb.read_hauls(shared / "data/trawl/hauls.csv")
    model = sb.prey.build(hauls, "atka_mackerel", "tweedie", years=(2002, 2005))
    idata = sb.fit(model, "laplace", seed=1)
    print(sb.check(idata))
    west = hauls.isel(haul=(hauls["survey"] == "AI") & (hauls["longitude"] % 360 < 188))
    aleutians = (
        west.to_dataframe()[["latitude", "longitude", "depth_m"]].dropna().assign(area_km2=10)
    )
    for grid, years in (
        (shared / "data/trawl/gulf-grid.csv", [2003, 2005]), (aleutians, [2002, 2004]),
    ):  # fmt: skip
        biomass = sb.prey.index(idata, grid, draws=400, seed=1)
        print(pd.DataFrame({"t": biomass.mean(OVER) / 1000, "sd": biomass.std(OVER) / 1000}))
        assert biomass.dropna("year")["year"].values.tolist() == years
        assert biomass["extrapolated"].drop_sel(year=years).all()
