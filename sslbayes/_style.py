"""What all plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sslbayes._errors import DataError

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}


def plain(text: object) -> str:
    """A user's text, with no dollar sign left to start a formula."""
    return str(text).replace("$", r"\$")


@contextmanager
def panels(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> Iterator[tuple[Figure, list[Any]]]:
    """A figure of `count` axes, each about `size` inches, in the toolkit's style."""
    if count < 1:
        raise DataError("There is nothing to plot.")
    columns = min(columns, count)
    rows = ceil(count / columns)
    with plt.rc_context(_STYLE):
        inches = (size[0] * columns + 0.8, size[1] * rows + 0.8)
        figure, axes = plt.subplots(
            rows, columns, figsize=inches, squeeze=False, layout="constrained", **options
        )
        for spare in axes.flat[count:]:
            spare.remove()
        yield figure, list(axes.flat[:count])


def band(axes: Any, x: Any, draws: np.ndarray, prob: float, colour: str, label: str) -> None:
    """The median and an equal-tailed interval of draws along the first axis."""
    low, middle, high = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, middle, color=colour, label=f"{plain(label)}: median and {100 * prob:g}% interval")
