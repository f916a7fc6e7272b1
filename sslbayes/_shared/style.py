"""What all plots share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from sslbayes._core.errors import DataError, unknown
from sslbayes._shared.intervals import percent, quantiles
from sslbayes.io import west_to_east

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MAX_PANELS = 60
COMMAS = FuncFormatter(lambda value, _: f"{value:,.10g}")
LONGITUDES = FuncFormatter(lambda east, _: _degrees((east + 180) % 360 - 180, "EW"))
LATITUDES = FuncFormatter(lambda north, _: _degrees(north, "NS"))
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
    inches = (size[0] * columns + 0.8, size[1] * rows + 0.8)
    # A notebook sets up its display at the first figure, and leaving the style would undo that.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More than 20 figures")  # A report holds all of its own.
        figure = plt.figure(figsize=inches, layout="constrained")
    with plt.rc_context(_STYLE):
        axes = figure.subplots(rows, columns, squeeze=False, **options)
        for spare in axes.flat[count:]:
            spare.remove()
        yield figure, list(axes.flat[:count])


def interval_label(name: str, prob: float) -> str:
    return f"{plain(name)}: median and {percent(prob)} interval"


def band(
    axes: Any, x: Any, draws: np.ndarray, prob: float, colour: str, label: str, among: int = 1
) -> None:
    """The median and an equal-tailed interval of draws along the first axis.

    `among` more than two bands, only its edges are drawn, since their colours would mix to grey.
    """
    middle, low, high = quantiles(draws, prob, axis=0)
    outlined = {"facecolor": "none", "edgecolor": colour, "linestyle": ":", "linewidth": 1}
    filled = {"color": colour, "alpha": 0.2, "linewidth": 0}
    axes.fill_between(x, low, high, **(outlined if among > 2 else filled))
    axes.plot(x, middle, color=colour, label=interval_label(label, prob))


def chosen_sites(data: xr.Dataset, sites: Sequence[str] | None) -> list[str]:
    """The sites to give a panel each: by default all, from west to east."""
    known = west_to_east(data)
    wanted = known if sites is None else [sites] if isinstance(sites, str) else list(sites)
    if strangers := [site for site in wanted if site not in known]:
        raise unknown("site", strangers[0], known)
    if len(wanted) > MAX_PANELS:
        raise DataError(f"A figure holds up to {MAX_PANELS} sites. Choose some with `sites`.")
    return wanted


def located(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether every site has a longitude, so that their order is truly from west to east."""
    return "longitude" in data.coords and bool(data["longitude"].notnull().all())


def pages(data: xr.Dataset) -> list[list[str]]:
    """All the sites from west to east, as many at a time as a figure holds."""
    sites = west_to_east(data)
    return [sites[first : first + MAX_PANELS] for first in range(0, len(sites), MAX_PANELS)]


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(angle):.6g}°{sides[int(angle < 0)] if angle % 180 else ''}"


def top_legend(figure: Figure, ax: Any, columns: int = 2) -> None:
    """Of up to so many columns, as long labels allow."""
    handles, labels = ax.get_legend_handles_labels()
    lengths = np.array([len(each) for each in labels])

    def inches(count: int) -> float:
        return sum(0.6 + 0.064 * x.max() for x in np.array_split(lengths, count) if x.size)

    while columns > 1 and inches(columns) > figure.get_figwidth():
        columns -= 1
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)
