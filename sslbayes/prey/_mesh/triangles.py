"""The mesh: Delaunay triangles between knots among the hauls, with an endless lattice around them.

The knots are the hauls' k-means, so that hauls bear on every one. A regular mesh has nodes in the
holes of a survey and off its edge, whose wide lognormal posteriors inflate the biomass.
"""

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay, KDTree

from sslbayes._core.errors import DataError
from sslbayes.prey._stations import earlier_neighbours, level_axes, rounded_points

# A mesh that the user does not choose has a knot for so many hauls of an average year, within
# these limits, and fewer if a factor would take more multiplications than this.
_HAULS_A_KNOT, _KNOTS, _WORK = 4, (20, 400), 3e8
_MAX_WORK, _MAX_KNOTS = 3e10, 3000
# In knot spacings: the furthest that a haul is from a knot, and the nearest that the lattice comes.
_COVER, _CLEAR = 0.72, 2.0
_STEPS = np.array([[np.sqrt(0.75), 0.5], [0, 1]])


class Mesh:
    """`knots` about `km` apart on a stereographic projection.

    The rows of `frame` are the Earth's radius along the survey, across it, and up at its middle.
    """

    def __init__(self, frame: np.ndarray, knots: np.ndarray, km: float) -> None:
        self.frame, self.knots, self.km = frame, knots, km

    @classmethod
    def of(cls, data: xr.Dataset) -> "Mesh":
        return cls(data["mesh_frame"].values, data["mesh_knots"].values, data["mesh_km"].item())

    def corners(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes that the points need, in the plane; each point's three; and their shares."""
        plane = _projected(self.frame, points)
        cells = np.unique(np.round(plane @ np.linalg.inv(_STEPS) / self.km), axis=0)
        # No triangle's circumcircle is this wide, so the triangles are those of the whole lattice.
        for around in np.eye(2)[:, None] * np.arange(-7, 8)[:, None]:
            cells = np.unique((cells[:, None] + around).reshape(-1, 2), axis=0)
        lattice = cells @ _STEPS * self.km
        clear = KDTree(self.knots).query(lattice)[0] > _CLEAR * self.km
        triangles = Delaunay(np.vstack([self.knots, lattice[clear]]))
        own = triangles.find_simplex(plane)
        transform = triangles.transform[own]
        shares = np.einsum("ijk,ik->ij", transform[:, :2], plane - transform[:, 2])
        used, corners = np.unique(triangles.simplices[own], return_inverse=True)
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        return triangles.points[used], corners.reshape(-1, 3), shares

    def points(self, plane: np.ndarray) -> np.ndarray:
        """(node, 3): back on the Earth, in km."""
        plane = plane / (2 * np.linalg.norm(self.frame[2]))
        squares = (plane**2).sum(axis=1, keepdims=True)
        return np.hstack([2 * plane, 1 - squares]) / (1 + squares) @ self.frame


def with_mesh(data: xr.Dataset, km: float | None, neighbours: int) -> xr.Dataset:
    """Add the mesh, the nodes that hauls are beside, and their neighbours."""
    points = rounded_points(data["latitude"].values, data["longitude"].values)
    distinct, years = np.unique(points, axis=0), np.unique(data["year"]).size
    if len(distinct) < 3:
        raise DataError("The hauls are at fewer than three positions, so set spatial=False.")
    frame = _frame(distinct)
    plane = _projected(frame, distinct)
    count = _MAX_KNOTS if km else int(np.clip(len(points) / years / _HAULS_A_KNOT, *_KNOTS))
    starts, spacings = _spread_out(plane, count, km or 0.01)
    count = len(starts)
    while True:
        mesh = Mesh(frame, _k_means(plane, starts[:count]), km or spacings[count - 1])
        nodes = mesh.corners(distinct)[0]
        # Along the survey, so that a factor's fronts are short.
        nodes = nodes[np.lexsort(nodes.T[::-1])]
        # The lattice's equal distances are told apart by this, and not by rounding.
        nudged = nodes + 1e-4 * mesh.km * np.sin(np.arange(nodes.size)).reshape(-1, 2)
        found = earlier_neighbours(nudged, min(neighbours, len(nodes)))
        work = _work(found, years)
        if km and (work > _MAX_WORK or count == _MAX_KNOTS):
            raise DataError(f"A mesh of {km:g} km is too fine for this survey. Raise `mesh_km`.")
        if km or work <= _WORK or count <= _KNOTS[0]:
            break
        count = int(0.9 * count)
    return data.assign(
        mesh_km=mesh.km,
        mesh_frame=(("mesh_axis", "earth_axis"), frame),
        mesh_knots=(("mesh_knot", "plane_axis"), mesh.knots),
        mesh_nodes=(("node", "plane_axis"), nodes),
        node_neighbours=(("node", "neighbour"), found.astype(np.int64)),
    )


def _frame(points: np.ndarray) -> np.ndarray:
    radius = np.linalg.norm(points, axis=1).mean()
    up = points.mean(axis=0) / np.linalg.norm(points.mean(axis=0))
    if (points @ up).min() < 0:
        raise DataError("The hauls span more than a hemisphere. Check their positions' signs.")
    level = level_axes(up)
    (xx, xy), (_, yy) = np.cov(level @ points.T)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return radius * np.vstack([turn @ level, up])


def _projected(frame: np.ndarray, points: np.ndarray) -> np.ndarray:
    radius = np.linalg.norm(frame[2])
    own = points @ frame.T / radius**2
    return 2 * radius * own[:, :2] / np.maximum(1 + own[:, 2:], 1e-3)


def _spread_out(plane: np.ndarray, most: int, km: float) -> tuple[np.ndarray, list[float]]:
    """Points that are each furthest from those before, until `km` apart; and the spacing so far."""
    chosen, spacings = [int((plane**2).sum(axis=1).argmin())], list[float]()
    nearest = np.full(len(plane), np.inf)
    while len(spacings) < most:
        nearest = np.minimum(nearest, np.hypot(*(plane - plane[chosen[-1]]).T))
        # Once there is a knot at every position, the last gap stands for the spacing.
        spacings.append(nearest.max() / _COVER or spacings[-1])
        if nearest.max() <= _COVER * km:
            break
        chosen.append(int(nearest.argmax()))
    return plane[chosen[: len(spacings)]], spacings


def _k_means(plane: np.ndarray, knots: np.ndarray) -> np.ndarray:
    for _ in range(20):
        own = np.unique(KDTree(knots).query(plane)[1], return_inverse=True)[1]
        knots = np.column_stack([np.bincount(own, each) / np.bincount(own) for each in plane.T])
    return knots


def _work(neighbours: np.ndarray, years: int) -> float:
    """Roughly a factor's multiplications, with the variables node by node or year by year."""
    nodes = len(neighbours)
    front = np.bincount(neighbours.min(axis=1), minlength=nodes).cumsum() - np.arange(nodes)
    return float((years + 1) * min((((years + 1) * front + 70) ** 2).sum(), 4 * nodes**3))
