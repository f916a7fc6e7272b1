"""The spatiotemporal Tweedie model by Laplace: its cost, and how it stands beside NUTS and mgcv.

    python benchmarks/prey_laplace.py [--data pcod|gulf] [--keep FOLDER] [time|nuts|bam|tenfold]...

`time` covers importing, reading, building, fitting and checking on two cores, with kernels
compiled. `nuts` refits that model, at its defaults unless given `--draws` and `--chains`. `bam`
needs R's mgcv, and scores a fifth of the hauls that neither saw. `tenfold` simulates ten times the
hauls from the fit.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import sslbayes as sb

SHARED = Path(os.environ.get("SSLBAYES_SHARED", Path(__file__).parents[2] / "shared"))
TRAWL, OVER = SHARED / "data" / "trawl", ("chain", "draw")
GULF = {"years": (1984, 2007), "longitudes": (-160, -145), "depths": (0, 350)}
CASES = {
    "pcod": ("pcod.rda", "density", {"depth": False, "grid": TRAWL / "qcs_grid.rda"}),
    "gulf": ("hauls.csv", "pacific_cod", GULF | {"grid": TRAWL / "gulf-grid.csv"}),
}
BAM = """
suppressMessages(library(mgcv)); set.seed(1)
d <- read.csv(file("stdin")); d$year <- factor(d$year); new <- d[d$held == 1, ]
terms <- catch ~ year + s(east, north, by = year, id = 1, k = 40) {depth}
spent <- system.time(m <- bam(terms, tw(), d[d$held == 0, ], discrete = TRUE))
mu <- exp(predict(m, new, type = "lpmatrix") %*% t(rmvn(400, coef(m), vcov(m))))
each <- apply(mu, 2, function(x) ldTweedie(new$catch, x, m$family$getTheta(TRUE), m$sig2)[, 1])
top <- apply(each, 1, max)
cat(spent[1] + spent[2], top + log(rowMeans(exp(each - top))))
"""


def build(case):
    file, species, options = CASES[case]
    return sb.prey.build(TRAWL / file, species, "tweedie", **options)


def timed(name, model, method="laplace", since=None, **settings):
    wall, cpu = since or (time.perf_counter(), time.process_time())
    idata = sb.fit(model, method, seed=1, cores=2, **settings)
    print(
        f"{name}: {len(model.coords['haul']):,} hauls, {len(model.coords['node'])} nodes, "
        f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} CPU s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB. {sb.check(idata)}",
        flush=True,
    )
    return idata


def against_nuts(model, laplace, settings):
    fits, named = [laplace, timed("NUTS", model, "nuts", **settings)], sb.inference.priors(model)
    names = [name for name, prior in named.items() if not prior.fixed and "level" not in name]
    ours, theirs = (
        sb.inference.group(each, "posterior")[names].assign(
            log_biomass=np.log(sb.prey.index(each, draws=2000, seed=1))
        )
        for each in fits
    )
    for name in ours:
        shift = abs(ours[name].mean(OVER) - theirs[name].mean(OVER)) / theirs[name].std(OVER)
        ratio = ours[name].std(OVER) / theirs[name].std(OVER)
        print(
            f"  {name}: within {shift.max():.2f} SD; SD ratio {ratio.min():.2f}-{ratio.max():.2f}"
        )


def against_bam(case, laplace):
    from sslbayes.prey._kernel.tweedie import tweedie

    if not shutil.which("Rscript"):
        return print("Skipped bam: needs R and mgcv.")
    hauls, depth = sb.inference.fit_data(laplace)["catch"].to_dataframe(), case == "gulf"
    held = np.random.default_rng(1).permutation(len(hauls)) % 5 == 0
    idata = timed("Four fifths", sb.prey.build(hauls[~held], "catch", "tweedie", depth=depth))
    means = sb.prey.predict(idata, hauls[held], draws=1000, seed=1, detail=False)
    means = means["density"].values[0]
    given = (
        sb.inference.group(idata, "posterior")[["phi", "power"]].to_dataframe().to_numpy().copy("C")
    )
    catch = hauls["catch"].to_numpy()[held]
    ours = [tweedie(catch, np.log(mean), own)[0] for mean, own in zip(means, given, strict=True)]
    ours = logsumexp(ours, axis=0) - np.log(len(means))
    east = hauls["longitude"] * np.cos(np.radians(hauls["latitude"].mean()))
    table = hauls.assign(held=1 * held, east=111 * east, north=111 * hauls["latitude"]).to_csv()
    command = ["Rscript", "-e", BAM.format(depth="+ s(log(depth_m))" * depth)]
    done = subprocess.run(command, input=table, capture_output=True, text=True, check=True)
    spent, *theirs = map(float, done.stdout.split())
    print(
        f"  bam: {spent:.0f} CPU s. Log score of {held.sum()} hauls: ours {ours.sum():.0f}, "
        f"bam {sum(theirs):.0f}, difference's SE {np.std(ours - theirs) * held.sum() ** 0.5:.0f}"
    )


def tenfold(case, laplace):
    from sslbayes.prey._likelihood import draw_catches

    rng, data = np.random.default_rng(1), sb.inference.fit_data(laplace)
    hauls = data["catch"].to_dataframe().sample(frac=10, replace=True, random_state=1)
    hauls[["latitude", "longitude"]] += rng.normal(0, 0.03, (len(hauls), 2))
    mean = sb.prey.predict(laplace, hauls, draws=1, seed=1, detail=False)["density"].values[0, 0]
    given = [sb.inference.group(laplace, "posterior")[x].mean().item() for x in ("phi", "power")]
    hauls["catch"] = draw_catches(rng, "tweedie", -np.inf, np.log(mean), given)
    timed("Ten times, simulated", sb.prey.build(hauls, "catch", "tweedie", depth=case == "gulf"))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["time", "bam", "nuts", "tenfold"])
    parser.add_argument("--data", choices=CASES, default="gulf")
    parser.add_argument("--keep", type=Path)
    for name in ("draws", "chains", "tune"):
        parser.add_argument(f"--{name}", type=int)
    given, began = parser.parse_args(), time.perf_counter()
    if not TRAWL.is_dir():
        return print("Skipped: set SSLBAYES_SHARED to the folder of real survey data.")
    warnings.simplefilter("ignore")
    model = build(given.data)
    with tempfile.TemporaryDirectory() as scratch:
        path = (given.keep or Path(scratch)) / f"{given.data}-laplace.nc"
        if "time" in given.parts or not path.exists():
            sb.save(timed("Laplace", model, since=(began, 0)), path)
        laplace = sb.load(path)
    if "bam" in given.parts:
        against_bam(given.data, laplace)
    if "nuts" in given.parts:
        against_nuts(model, laplace, {x: vars(given)[x] for x in ("draws", "chains", "tune")})
    if "tenfold" in given.parts:
        tenfold(given.data, laplace)


if __name__ == "__main__":
    main()
