"""The default decline model by Laplace, on 32 real rookeries in 1978-2002, with kernels compiled.

    python benchmarks/decline_fit.py

One model has `steady` and a random covariate, and its baseline has no environmental variation.
The other has `steady` and H1-H6, from the trawl hauls.
"""

import os
import runpy
import time
import warnings
from pathlib import Path

import sslbayes as sb

SHARED = Path(os.environ.get("SSLBAYES_SHARED", Path(__file__).parents[2] / "shared"))
PLACEBO = ["steady", {"name": "placebo", "rate": "survival", "covariate": "x"}]


def timed(name, model, cores):
    wall, cpu = time.perf_counter(), time.process_time()
    idata = sb.fit(model, "laplace", seed=1, cores=cores)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{name}, {cores} cores: {wall:.0f} s, {cpu:.0f} CPU s. {sb.check(idata)}", flush=True)


def main():
    if not (SHARED / "data").is_dir():
        return print("Skipped: set SSLBAYES_SHARED to the folder of real survey data.")
    warnings.simplefilter("ignore")
    counts = sb.read_counts(SHARED / "data/counts/rookeries32.csv", years=(1978, 2002))
    field = runpy.run_path(str(SHARED / "backtest/placebo.py"))["placebo"](counts, "field", 0)
    prey = sb.io.prey_covariates(counts, SHARED / "data/trawl/hauls.csv")
    sb.fit(sb.decline.build(counts.isel(site=[0])), "laplace", draws=50, seed=1)
    timed("Baseline", sb.decline.build(counts, field, PLACEBO, environment=False), 2)
    for cores in (1, 2):
        timed("One covariate", sb.decline.build(counts, field, PLACEBO), cores)
    timed("H1-H6", sb.decline.build(counts, prey), 2)


if __name__ == "__main__":
    main()
