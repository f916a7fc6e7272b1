"""The analyses that a specification can name."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from sslbayes._core.errors import unknown
from sslbayes._core.registry import FITTED, SIMULATORS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sslbayes.inference import Caution
    from sslbayes.report import Section


class Format(Protocol):
    """What an analysis's specification may say. As its package's `SPEC`, it needs no PyMC."""

    # The kinds of data that it takes. The first is required.
    KINDS: tuple[str, ...]
    # Optional: `prior_names(options)` lists every prior that such a fit could have, whatever its
    # data, so that a misspelt one is refused at once. A final `*` stands for any ending.

    def variants(self, name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Check one `[models.NAME]` table, and give the options of each fit that it asks for."""


class Analysis(Format, Protocol):
    """What the command line needs of an analysis's module."""

    # Optional: `SIDE_BY_SIDE = True` reports the models in their given order, and not ranked.
    # It may also have `AFTER_SIR`, the criterion that ranks its fits by SIR in place of LOO.

    def build(self, data: Mapping[str, "xr.Dataset"], options: Mapping[str, Any]) -> Any:
        """A described PyMC model, from the data by kind."""

    def cautions(self, idata: Any) -> Iterable["Caution"]:
        """Optional: where a fit misfits its data, or is mostly prior. `check` lists them."""

    def new_counts(self, idata: Any, until: int, *, draws: int, seed: int) -> "xr.Dataset":
        """Optional: draws of later counts by stage, site and year, for `backtest`."""

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""

    def report(self, fits: Mapping[str, Any], comparison: "pd.DataFrame", seed: int) -> "Section":
        """The finding, and the tables and figures behind it. `fits` are best first."""


def analysis(name: str) -> Analysis:
    return _package(name).ANALYSIS


def format_of(name: str) -> Format:
    """An analysis with no `SPEC` works too, but its mistakes are found only once PyMC is loaded."""
    return getattr(_package(name), "SPEC", None) or analysis(name)


def _package(name: str) -> Any:
    if name not in FITTED:
        raise unknown("analysis", name, [*FITTED, *SIMULATORS, "assessment", "status"])
    return import_module(f"sslbayes.{name}")
