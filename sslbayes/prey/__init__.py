"""Where is the food? A zero-inflated spatial GAMM of trawl catches, after Fay (2012)."""

from sslbayes.prey._model import build

__all__ = ["build"]
