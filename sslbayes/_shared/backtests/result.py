"""What a backtest found."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from sslbayes._shared.style import COLOURS, panels, top_legend
from sslbayes.inference import Caution

# With fewer than this inside 90% intervals, they missed.
_MISSED = 0.75


@dataclass(frozen=True, eq=False)
class Backtest:
    """How well a model would have forecast the later counts.

    Attributes
    ----------
    table
        By `horizon`, the years ahead. `site_skill` and `total_skill` are the continuous ranked
        probability score (CRPS) of log(count + 1) over that of repeating the last count, so below
        1 is better. `site_cover` and `total_cover` are the shares inside 90% intervals.
        `total_bias` is the mean log of the median total over the counted one, and `counts` the
        number forecast. A year's total is of the sites counted in it.
    overall
        The same figures over all horizons.
    forecasts
        Each later count beside its forecast, by origin, stage, site and year. A total has no site.
    origins
        The last year of each refit.
    failed
        Those origins whose refits failed their checks.
    """

    table: pd.DataFrame
    overall: pd.Series
    forecasts: pd.DataFrame
    origins: tuple[int, ...]
    failed: tuple[int, ...] = ()

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """Whether the model lost to the last count, or its intervals missed."""
        return tuple(self._cautions())

    def plot(self) -> Figure:
        """Skill and coverage by horizon."""
        with panels(2, 2, (3.6, 2.5)) as (figure, (skill, cover)):
            for (level, words), colour in zip(self._levels.items(), COLOURS, strict=False):
                style = {"color": colour, "marker": "o", "markersize": 3, "label": words.strip()}
                skill.plot(self.table[f"{level}_skill"], **style)
                cover.plot(100 * self.table[f"{level}_cover"], **style)
            skill.axhline(1, color="0.5", ls=":")
            cover.axhline(90, color="0.5", ls=":")
            skill.set(ylabel="Error over the last count's", title="Below 1 is better")
            skill.set_ylim(0, max(1.1 * skill.get_ylim()[1], 1.5))
            cover.set(ylabel="Percent inside the 90% interval", ylim=(0, 103), title="Coverage")
            for ax in (skill, cover):
                ax.set(xlabel="Years ahead", xlim=(0, self.table.index.max() + 1))
                ax.locator_params("x", integer=True)
            if len(self._levels) > 1:
                top_legend(figure, skill)
        return figure

    def __repr__(self) -> str:
        years, ahead = ", ".join(map(str, self.origins)), self.table.index.max()
        reach = "one year" if ahead == 1 else f"up to {ahead} years"
        return (
            f"The model was refitted to the counts up to {years}, and forecast {reach}. Its error, "
            f"where repeating the last count scores 1, was {self._each('skill', '.2f')}. Its 90% "
            f"intervals held {self._each('cover', '.0%')}."
        )

    @property
    def _levels(self) -> dict[str, str]:
        several = self.forecasts.index.get_level_values("site").nunique() > 2
        return {"site": " at sites", "total": " on totals"} if several else {"site": ""}

    def _each(self, figure: str, form: str) -> str:
        levels = self._levels.items()
        return " and ".join(f"{self.overall[f'{k}_{figure}']:{form}}{words}" for k, words in levels)

    def _cautions(self) -> Iterator[Caution]:
        if self.overall[["site_skill", "total_skill"]].max() > 1.005:
            yield Caution(
                "backtest-skill",
                "In a backtest on these counts the model lost to repeating the last count: its "
                f"error, where that scores 1, was {self._each('skill', '.2f')}.",
                "Give little weight to the direction of its forecasts.",
            )
        if self.overall[["site_cover", "total_cover"]].min() < _MISSED:
            yield Caution(
                "backtest-coverage",
                f"In a backtest the model's 90% intervals held {self._each('cover', '.0%')}.",
                "Take the future to be less certain than it shows.",
            )
        if self.failed:
            yield Caution(
                "backtest-checks",
                f"The backtest's refits to {', '.join(map(str, self.failed))} failed their checks.",
                "Take its figures as rough.",
            )
