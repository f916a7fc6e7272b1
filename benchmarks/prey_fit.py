"""The paper's full-size prey problem: time, memory and checks, and what the fits say.

    python benchmarks/prey_fit.py [--keep FOLDER] [SPECIES...]

Each fit runs on two cores in a process of its own, and its time covers importing, reading,
building, compiling and checking. Fits in the `--keep` folder are reused.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

SHARED = Path(os.environ.get("SSLBAYES_SHARED", Path(__file__).parents[2] / "shared"))
TRAWL = SHARED / "data" / "trawl"
GULF = {"round_to": 100, "years": (1984, 2007), "longitudes": (-160, -145), "depths": (0, 350)}
FITS = {"spatial": (True, "nuts"), "quick": (True, "quick"), "non-spatial": (False, "nuts")}


def fit_one(species: str, kind: str, path: Path) -> None:
    began = time.perf_counter()
    import sslbayes as sb

    spatial, method = FITS[kind]
    model = sb.prey.build(TRAWL / "hauls.csv", species, spatial=spatial, **GULF)
    with warnings.catch_warnings(record=True) as failures:
        warnings.simplefilter("always", sb.inference.FitWarning)
        idata = sb.fit(model, method, seed=1, cores=2)
    print(
        f"{species}, {kind}: {time.perf_counter() - began:.0f} s, {time.process_time():.0f} CPU s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB, "
        f"{float(idata.sample_stats['n_steps'].mean()):.0f} steps a draw, "
        f"{'failed' if failures else 'passed'}",
        flush=True,
    )
    print(sb.check(idata), flush=True)
    sb.save(idata, path)


def summarise(paths: dict[str, Path]) -> None:
    import numpy as np
    import xarray as xr

    import sslbayes as sb
    from sslbayes.inference import group, priors

    fits = {kind: sb.load(path) for kind, path in paths.items()}
    grid = sb.io.read_grid(TRAWL / "gulf-grid.csv")
    biomass = {kind: sb.prey.index(each, grid, seed=1) for kind, each in fits.items()}
    over = ("chain", "draw")

    def error(quick: xr.Dataset, full: xr.Dataset) -> str:
        shift = abs(quick.median(over) - full.median(over)) / full.std(over)
        width = np.divide(*(x.quantile([0.05, 0.95], over).diff("quantile") for x in (quick, full)))
        shift, width = (x.to_dataarray().values.ravel() for x in (shift, width))
        return (
            f"medians off by {np.median(shift):.2f} SD (at most {shift.max():.2f}), "
            f"90% intervals {width.min():.2f} to {width.max():.2f} times as wide"
        )

    pair, names = ("quick", "spatial"), list(priors(fits["spatial"]))
    print("Quick, hyperparameters:", error(*(group(fits[x], "posterior")[names] for x in pair)))
    print("Quick, log biomass:", error(*(np.log(biomass[x]).to_dataset() for x in pair)))
    pair = "spatial", "non-spatial"
    print(sb.compare({kind: fits[kind] for kind in pair}).to_string())
    level = {x: np.exp(group(fits[x], "posterior")["yearly_density_level"]) for x in pair}
    for name, draws in (("exp(level)", level), ("biomass", biomass)):
        ratio = np.divide(*(draws[x].median(over).values for x in pair))
        print(f"Spatial over non-spatial {name}, by year: {ratio.round(2)}", end="; ")
        print(f"geometric mean {np.exp(np.log(ratio).mean()):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("species", nargs="*", default=["pacific_cod", "eulachon"])
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", choices=FITS, help="Make this one fit, in this process.")
    given = parser.parse_args()
    if not TRAWL.is_dir():
        print("Skipped: set SSLBAYES_SHARED to the folder of real survey data.")
        return
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        for species in given.species:
            paths = {kind: folder / f"{species}-{kind}.nc" for kind in FITS}
            if given.only:
                fit_one(species, given.only, paths[given.only])
                continue
            for kind in (kind for kind, path in paths.items() if not path.exists()):
                arguments = [species, "--only", kind, "--keep", str(folder)]
                subprocess.run([sys.executable, __file__, *arguments], check=True)
            summarise(paths)


if __name__ == "__main__":
    main()
