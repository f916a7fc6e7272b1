"""How is it trending? The spatial state-space models of Fay (2012, chapter 1)."""

from sslbayes.trends._model import build, method_prior
from sslbayes.trends._paths import forecast, trajectories
from sslbayes.trends._plots import plot_fits, plot_growth, plot_totals, plot_trends
from sslbayes.trends._summary import totals, trend

__all__ = [
    "build",
    "forecast",
    "method_prior",
    "plot_fits",
    "plot_growth",
    "plot_totals",
    "plot_trends",
    "totals",
    "trajectories",
    "trend",
]
