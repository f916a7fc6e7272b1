"""One full scenario of Fay (2012, chapter 2), and a searched design against its best.

python benchmarks/monitoring.py [SCENARIO]
"""

import sys
import time

import pandas as pd

from sslbayes import monitoring as m

FRESH = 4000


def main(scenario: str) -> None:
    start = time.perf_counter()
    study = m.study(scenario, seed=1, workers=2)
    fits = study["error"][..., 0].size + study["random_error"][..., 0].size
    took = time.perf_counter() - start
    print(f"{fits:,} fits in {took:.0f} s on two cores; {study.attrs['unconverged']} unconverged")
    best = m.best_designs(study)
    print(best.round(3))
    for held_out in (False, True):
        print(f"Wins, held_out={held_out}")
        print(m.wins(study, held_out=held_out)["percent"].to_pandas().round())
        print(m.minmax(study, held_out=held_out).round().T)
    for cap in (0.9, 1):
        axes = m.ordination(study, cap=cap)
        years = abs(axes["loading"].sel(axis=1)).to_pandas().nlargest(4).index.tolist()
        shares, chance = axes["explained"].to_numpy(), float(axes["chance"])
        print(f"CCA, cap={cap}: coverage explains {shares.sum():.1%}, and chance {chance:.1%}")
        print(f"  axis 1 has {shares[0] / shares.sum():.0%} of that, and follows years {years}")

    winner = study["surveyed"].sel(design=best.loc["total_abundance", "design"])
    rivals = [m.search_design(scenario, seed=1), winner]
    errors = abs(m.study(scenario, rivals, realisations=FRESH, random=1, seed=2)["error"])[..., :3]
    lead = (errors[1] - errors[0]).to_pandas()
    print(f"Mean absolute errors on {FRESH:,} fresh realisations")
    print(errors.mean("realisation").to_pandas().round(4))
    print("The searched design's lead", lead.agg(["mean", "sem"]).round(4), sep="\n")


if __name__ == "__main__":
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        main(*sys.argv[1:] or ["base"])
