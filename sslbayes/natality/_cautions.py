"""Where a natality fit misses the histories, or rests on its priors."""

from collections.abc import Iterator

import numpy as np

from sslbayes.inference import Caution, Fit, fit_info
from sslbayes.natality._posterior import open_fit
from sslbayes.natality._summary import BY_YEAR, predictive_checks

_MISFIT = 0.01


def cautions(idata: Fit) -> Iterator[Caution]:
    checks = predictive_checks(idata, seed=0)
    poor = checks.index[checks["p_value"] < _MISFIT]
    if patterns := [each for each in poor if each not in BY_YEAR]:
        yield Caution(
            "misfit",
            f"The model does not reproduce the number of {'; '.join(patterns)}. Its intervals do "
            "not allow for that.",
            "Try another `heterogeneity`, or `effects` for what sets females apart.",
        )
    too_great = checks["observed"] > checks["upper"]
    if yearly := [BY_YEAR[each] for each in poor if each in BY_YEAR and too_great[each]]:
        yield Caution(
            "misfit-by-year",
            f"Years differ more than the model allows in {' and in '.join(yearly)}, so its "
            "intervals are too narrow.",
            'Add "year" to the `effects` of natality or detection, and see `plot_predictive`.',
        )
    info = fit_info(idata)
    detections = (info.priors[f"detection_{each}_birth"] for each in ("with", "without"))
    if info.method == "laplace" and not any(each.fixed for each in detections):
        yield Caution(
            "approximation",
            "Natality trades off against the two detection rates along a curved ridge. Laplace's "
            "method can miss its end and still pass, so natality's interval may be too short.",
            'For figures to publish, use method="nuts".',
        )
    layout = open_fit(idata, 1).layout
    seen, birth = layout.records.swapaxes(0, 1)
    alike = layout.heterogeneity == "none" and not layout.effects
    if alike and not ((seen != 1) & ~np.isnan(birth)).any():
        yield Caution(
            "mostly-prior",
            "No birth is known for a year when she was missed, and all females and years are "
            "alike, so only the priors tell natality from detection.",
            "Set the priors of detection from other knowledge.",
        )
