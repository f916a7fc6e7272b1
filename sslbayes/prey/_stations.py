"""The distinct positions that a field has values at, their order, and their neighbours."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from sslbayes.io import points_km


def rounded_points(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """(place, 3), in km, to the nearest metre: places that are equal so share a field value."""
    return points_km(latitude, longitude).round(3) + 0.0


def level_axes(up: np.ndarray) -> np.ndarray:
    """(2, 3): the unit vectors east and north at the place that `up` points to."""
    east = np.cross([0, 0, 1], up) if up[:2].any() else np.array([1.0, 0, 0])
    return np.array([each / np.linalg.norm(each) for each in (east, np.cross(up, east))])


def spacing_km(data: xr.Dataset) -> float:
    """The median distance from a haul to the nearest other position of its year."""
    points = rounded_points(data["latitude"].values, data["longitude"].values)
    gaps: list[float] = []
    for year in np.unique(data["year"]):
        own = np.unique(points[data["year"].values == year], axis=0)
        gaps += KDTree(own).query(own, 2)[0][:, 1].tolist() if len(own) > 1 else []
    return float(np.median(gaps)) if gaps else np.nan


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, each as far as can be from those before it, and each row's among them.

    In that order a few earlier neighbours come closest to the whole field (Guinness 2018).
    """
    points, row = np.unique(points, axis=0, return_inverse=True)
    axes = np.ascontiguousarray((points - points.mean(axis=0)).T)
    squares = (axes**2).sum(axis=0)
    order, nearest = np.empty(len(points), int), np.full(len(points), np.inf)
    chosen = int(squares.argmin())
    for k in range(len(points)):
        order[k], nearest[chosen] = chosen, -np.inf
        np.minimum(nearest, squares - 2 * axes[:, chosen] @ axes + squares[chosen], out=nearest)
        chosen = int(nearest.argmax())
    return points[order], order.argsort()[row.ravel()]


def earlier_neighbours(points: np.ndarray, most: int, known: int = 0) -> np.ndarray:
    """(station, most): the nearest earlier stations, then the station itself if they run out.

    The first `known` stations get none.
    """
    n = len(points)
    found = np.repeat(np.arange(n, dtype=np.uint32)[:, None], most, axis=1)
    begin = max(known, 1)
    while begin < n:
        # At least half of this tree comes before any station that is looked up in it.
        end = min(2 * begin, n)
        tree, rows, wanted = KDTree(points[:end]), np.arange(begin, end), 3 * most
        while rows.size:
            near = tree.query(points[rows], min(wanted, end))[1]
            rank = (earlier := near < rows[:, None]).cumsum(axis=1)
            row, column = np.nonzero(earlier & (rank <= most))
            found[rows[row], rank[row, column] - 1] = near[row, column]
            rows, wanted = rows[rank[:, -1] < np.minimum(rows, most)], 2 * wanted
        begin = end
    return found
