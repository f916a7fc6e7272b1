"""Choosing surveys within a budget: add the best value for money, then swap while that helps."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dger

from sslbayes.monitoring._variance import Uncertainty

# A step must cut the variance by this share.
_WORTHWHILE = 1e-5


class Search:
    """A set of surveys and its variance, averaged over draws of the parameters.

    The precision matrices are kept swept (Goodnight 1979) on the candidates that are not `chosen`.
    Adding or dropping a survey is then a rank-one update, and its effect can be read beforehand.
    """

    def __init__(self, draws: Sequence[Uncertainty], chosen: np.ndarray) -> None:
        self.chosen, self.variance = chosen.copy(), 0.0
        self._tables: list[tuple[np.ndarray, np.ndarray]] = []
        for floor, precision, influence in draws:
            out, kept = np.flatnonzero(~chosen), np.flatnonzero(chosen)
            inverse = np.linalg.inv(precision[np.ix_(out, out)])
            slopes = inverse @ precision[np.ix_(out, kept)]
            matrix, sides = np.array(precision, order="F"), influence.copy()
            matrix[np.ix_(kept, kept)] -= precision[np.ix_(kept, out)] @ slopes
            matrix[np.ix_(out, out)] = -inverse
            matrix[np.ix_(out, kept)], matrix[np.ix_(kept, out)] = slopes, slopes.T
            sides[out] = inverse @ influence[out]
            sides[kept] -= slopes.T @ influence[out]
            self.variance += (floor + (influence[out] * sides[out]).sum()) / len(draws)
            self._tables.append((matrix, sides))

    def effects(self) -> np.ndarray:
        """The change in variance from dropping each chosen survey, or adding each other one."""
        return np.mean([(g**2).sum(axis=1) / m.diagonal() for m, g in self._tables], axis=0)

    def toggle(self, survey: int) -> None:
        for matrix, sides in self._tables:
            pivot, side = matrix[survey, survey], sides[survey].copy()
            column = matrix[:, survey] / pivot
            self.variance += side @ side / pivot / len(self._tables)
            dger(-pivot, column, column, a=matrix, overwrite_a=True)
            sides -= np.outer(column, side)
            matrix[survey] = matrix[:, survey] = column
            matrix[survey, survey], sides[survey] = -1 / pivot, side / pivot
        self.chosen[survey] ^= True

    def improve(self, costs: np.ndarray, budget: float, sites: np.ndarray, fewest: int = 0) -> None:
        """Go on until no addition or swap within `budget` helps. A site keeps `fewest` surveys."""
        while True:
            spare = budget * (1 + 1e-9) - costs[self.chosen].sum()
            affordable = np.flatnonzero(~self.chosen & (costs <= spare))
            cuts = -self.effects()[affordable]
            if (useful := cuts > _WORTHWHILE * self.variance).any():
                self.toggle(affordable[(useful * cuts / costs[affordable]).argmax()])
                continue
            kept, out = np.flatnonzero(self.chosen), np.flatnonzero(~self.chosen)
            can_spare = np.bincount(sites[kept])[sites[kept], None] > fewest
            allowed = costs[out] - costs[kept, None] <= spare
            allowed &= can_spare | (sites[kept, None] == sites[out])
            changes = np.where(allowed, self._swaps(kept, out), 0.0)
            if changes.min(initial=0) >= -_WORTHWHILE * self.variance:
                return
            dropped, added = np.unravel_index(changes.argmin(), changes.shape)
            self.toggle(out[added])
            self.toggle(kept[dropped])

    def _swaps(self, kept: np.ndarray, out: np.ndarray) -> np.ndarray:
        """(kept, out): the change in variance from dropping the first for the second."""
        total = np.zeros((len(kept), len(out)))
        for matrix, sides in self._tables:
            pivots, squares = matrix.diagonal(), (sides**2).sum(axis=1)
            between = matrix[np.ix_(kept, out)]
            ratio = between / pivots[out]
            left = squares[kept, None] - ratio * (
                2 * sides[kept] @ sides[out].T - ratio * squares[out]
            )
            total += squares[out] / pivots[out] + left / (pivots[kept, None] - ratio * between)
        return total / len(self._tables)
