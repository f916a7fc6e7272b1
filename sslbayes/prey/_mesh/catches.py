"""The mesh model's data as arrays, and its predictors from a draw."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from sslbayes.prey._design import coefficients
from sslbayes.prey._kernel import field, mesh
from sslbayes.prey._likelihood import Hauls
from sslbayes.prey._mesh.triangles import Mesh
from sslbayes.prey._spec import Options
from sslbayes.prey._stations import distinct, earlier_neighbours, rounded_points

Draw = Mapping[str, Any]
# The mean square error of a mesh's least-squares fit to a field, over the mean variance that a
# triangle's corners leave. On a regular mesh whose spacing is 0.1 to 2 ranges, it is 0.55 to 0.74
# for the two covariances.
_MISSED = 0.7


def time_root(xp: Any, years: np.ndarray, kind: str | None, autocorrelation: Any = None) -> Any:
    """The lower Cholesky root of the yearly fields' covariance between `years`, for an SD of 1.

    `xp` is NumPy or `pytensor.tensor`.
    """
    gaps, lags = np.diff(years).astype(float), (years[:, None] - years).astype(float)
    if kind == "ar1":
        fresh = xp.concatenate([np.ones(1), xp.sqrt(1 - autocorrelation ** (2 * gaps))])
        return (lags >= 0) * fresh * autocorrelation ** abs(lags)
    if kind == "random-walk":
        return (lags >= 0) * np.sqrt([1, *gaps])
    return np.eye(len(years))


def mixed_noise(xp: Any, values: Draw, part: str, root: Any) -> Any:
    """(node, year): the noise of the lasting and the yearly fields' sum, for each row of `root`."""
    noise = np.zeros((1, root.shape[0])) if xp is np else xp.zeros((1, root.shape[0]))
    if f"{part}_yearly_noise" in values:
        noise = xp.dot(values[f"{part}_yearly_noise"], values[f"{part}_yearly_sd"] * root.T)
    if f"{part}_lasting_noise" in values:
        noise = noise + values[f"{part}_lasting_sd"] * values[f"{part}_lasting_noise"][:, None]
    return noise


class MeshCatches(Hauls):
    """Prepared data, with each haul's `corners` among the nodes and their `shares` in it."""

    def __init__(self, data: xr.Dataset, options: Options) -> None:
        super().__init__(data, options.family)
        self.options = options
        # The catch at which the Tweedie's `dispersion` is the squared CV.
        self.typical = self.catch[self.catch > 0].mean()
        if options.spatial:
            self.mesh, self.nodes = Mesh.of(data), data["mesh_nodes"].to_numpy()
            self.neighbours = np.array(data["node_neighbours"], np.uint32, order="C")
            points = rounded_points(data["latitude"].values, data["longitude"].values)
            own, corners, self.shares = self.mesh.corners(points)
            self.corners = KDTree(self.nodes).query(own)[1].astype(np.uint32)[corners]

    @cached_property
    def table(self) -> np.ndarray:
        points = self.mesh.points(self.nodes)
        return field.tabulate(points, self.neighbours, self.options.covariance == "matern")

    @cached_property
    def averaging(self) -> np.ndarray:
        """(year, haul): a mean over each year's hauls, led by those that caught something."""
        weights = np.eye(len(self.years))[self.year].T * np.where(self.catch > 0, 1, 0.2)
        return weights / weights.sum(axis=1, keepdims=True)

    def phi(self, values: Draw) -> Any:
        return values["dispersion"] * self.typical ** (2 - values["power"])

    def dispersion(self, draw: Draw) -> Any:
        return (draw["phi"], draw["power"]) if self.family == "tweedie" else draw["dispersion"]

    def root(self, values: Draw, part: str, xp: Any = np) -> Any:
        return time_root(xp, self.years, self.options.yearly, values.get(f"{part}_autocorrelation"))

    def predictor(self, draw: Draw, part: str) -> np.ndarray:
        """(1, haul): one draw's logit(p) or log(λ). The Tweedie has no extra zeros."""
        if part not in self.options.parts:
            return np.full((1, self.catch.size), -np.inf)
        mean = draw[f"yearly_{part}_level"][self.year] + self.columns @ coefficients(np, draw, part)
        if self.options.spatial:
            noise = mixed_noise(np, draw, part, self.root(draw, part))
            values = _at_nodes(noise, draw[f"{part}_range_km"], self.table, self.neighbours)
            mean += (values[self.corners, self.year[:, None]] * self.shares).sum(axis=1)
        return (mean + self.offset * (part == "density"))[None]


def _at_nodes(noise: np.ndarray, range_km: Any, table: np.ndarray, near: np.ndarray) -> np.ndarray:
    weights = mesh.node_weights(table, 1 / float(range_km))[0]
    return mesh.at_nodes(np.ascontiguousarray(noise), weights, near)


class Extended:
    """The fields at some points, in any year. The mesh grows to reach them.

    Its new nodes follow the fitted ones in the field's order, so they are drawn given those.
    """

    def __init__(self, catches: MeshCatches, points: np.ndarray, seed: int) -> None:
        own, corners, shares = catches.mesh.corners(points)
        km, at = KDTree(catches.nodes).query(own)
        nodes, known = catches.mesh.points(catches.nodes), len(catches.nodes)
        if (new := km > 1e-6).any():
            added, order = distinct(catches.mesh.points(own[new]))
            nodes, at[new] = np.vstack([nodes, added]), known + order
        self._catches, self._seed = catches, seed
        places = np.arange(len(points)).repeat(3), at[corners].ravel()
        self.from_nodes = sparse.csr_array((shares.ravel(), places), (len(points), len(nodes)))
        self._new = len(nodes) - known
        self._members = np.array([*nodes[at[corners.T]], points])
        self._position = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        self._near = earlier_neighbours(nodes, catches.neighbours.shape[1], known)
        self._near[:known] = catches.neighbours
        self._table = field.tabulate(nodes, self._near, catches.options.covariance == "matern")

    def field(self, draw: Draw, index: int, part: str, year: int) -> np.ndarray:
        """Draw `index`'s fields at the nodes, summed. `from_nodes` takes them to the points."""
        key = [self._seed, index, self._catches.options.parts.index(part)]
        rng, values = np.random.default_rng(key), dict(draw)
        for name in (f"{part}_lasting_noise", f"{part}_yearly_noise"):
            if name in draw:
                more = rng.standard_normal((self._new, *draw[name].shape[1:]))
                values[name] = np.concatenate([draw[name], more])
        row, rest = self._in_time(draw, part, year)
        noise = mixed_noise(np, values, part, row[None])
        if rest and f"{part}_yearly_sd" in draw:
            fresh = np.random.default_rng([*key, year]).standard_normal(noise.shape)
            noise += draw[f"{part}_yearly_sd"] * rest * fresh
        return _at_nodes(noise, draw[f"{part}_range_km"], self._table, self._near)[:, 0]

    def detail(self, draw: Draw, index: int, year: int, rows: np.ndarray) -> np.ndarray:
        """What the mesh smooths away from log density at these points: one draw of it.

        The fit puts that variation down to the catches' dispersion, so the mean density is kept.
        """
        row, rest = self._in_time(draw, "density", year)
        sds = draw.get("density_lasting_sd", 0), draw.get("density_yearly_sd", 0)
        sds = np.array(sds) * [1, np.sqrt(row @ row + rest**2)]
        noise = [
            np.random.default_rng([self._seed, index, 2, key]).normal(size=self._position.size)
            for key in (0, year + 1)
        ]
        left = _MISSED * self._unexplained(draw["density_range_km"], rows)
        return np.sqrt(left) * (sds @ noise)[self._position[rows]] - left * (sds @ sds) / 2

    def _unexplained(self, range_km: float, rows: np.ndarray) -> np.ndarray:
        """The share of a field's variance at each point that its triangle's corners leave."""
        scaled = self._distances[..., rows] / range_km
        if self._catches.options.covariance == "matern":
            left = (1 + np.sqrt(3) * scaled) * np.exp(-np.sqrt(3) * scaled)
        else:
            left = np.exp(-scaled)
        for _ in range(3):
            left = left[1:, 1:] - left[1:, :1] * left[:1, 1:] / (left[0, 0] + 1e-9)
        return np.maximum(left[0, 0], 0)

    @cached_property
    def _distances(self) -> np.ndarray:
        """(4, 4, point): among each point's corners and, last, itself."""
        return np.linalg.norm(self._members[:, None] - self._members, axis=-1)

    def _in_time(self, draw: Draw, part: str, year: int) -> tuple[np.ndarray, float]:
        """A year's field's weights on the surveyed years' noise, and on noise of its own."""
        years, kind = self._catches.years, self._catches.options.yearly
        root = self._catches.root(draw, part)
        if year in years:
            return root[years.searchsorted(year)], 0.0
        shared, variance = np.zeros(len(years)), 1.0
        if kind == "ar1":
            shared = draw[f"{part}_autocorrelation"] ** abs(years - year)
        elif kind == "random-walk":
            # Before the first survey, it walks backwards from that.
            shared = 1.0 + np.maximum(np.minimum(years, year) - years[0], 0)
            variance += abs(year - years[0])
        row = np.linalg.solve(root, shared)
        return row, np.sqrt(max(variance - row @ row, 0))
