"""Posterior predictive checks of each region's data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import chi2, norm

from sslbayes.inference import Caution, Fit, thin
from sslbayes.metapopulation._design import OBSERVED
from sslbayes.metapopulation._posterior import design_of

_MISFIT = 0.01
_NAMES = {
    "pups": "pup total of {}",
    "nonpups": "non-pup total of {}",
    "tagging": "survival of the cohort of {}",
    "ages": "age sample of {}",
}


def cautions(idata: Fit) -> Iterator[Caution]:
    return (each for _, each in misfits(idata))


def misfits(idata: Fit) -> Iterator[tuple[str, Caution]]:
    """Each region whose data, together or at their worst, lie too far from the fit."""
    design, (rows, scores) = design_of(idata), _scores(idata)
    for index, region in enumerate(design.regions):
        if not (own := (rows["region"] == index).to_numpy()).any():
            continue
        squares, n = scores[:, own] ** 2, design.n_data(index)
        together = chi2.sf(squares.sum(axis=1), n).mean()
        # Only a normal datum's tail is known well enough to judge it alone.
        normal = rows["sd"][own].notna().to_numpy()
        alone = (2 * n * norm.sf(np.sqrt(squares[:, normal].max(axis=1, initial=0)))).mean()
        if min(together, alone) < _MISFIT:
            worst = rows[own].iloc[squares.mean(axis=0).argmax()]
            text = (
                f"In {region} the fit misses the data by more than their SDs allow, most of all "
                f"the {_NAMES[worst['variable']].format(worst['year'])}, so the intervals and "
                "weights there are too sure."
            )
            yield region, Caution("misfit", text, "Check that datum, or try another scenario.")


def _scores(idata: Fit) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and their Pearson residuals as (draw, datum)."""
    design, draws = design_of(idata), thin(idata, 500)
    tables, scores = [], []
    for name in OBSERVED:
        if len(rows := design.rows_of(name)):
            mean, sd = draws[f"expected_{name}"].values.reshape(-1, len(rows)), rows["sd"].values
            if name == "ages":
                mean = mean * rows.groupby(["region", "year"])["value"].transform("sum").values
                sd = np.sqrt(np.maximum(mean, 1e-9))
            tables.append(rows)
            scores.append((rows["value"].values - mean) / sd)
    return pd.concat(tables), np.hstack(scores)
