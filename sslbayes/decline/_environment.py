"""Environmental variation: Gaussian shocks by site and year.

There are two processes. One acts on growth, and one on fecundity: `_shocks` says how.
Each is a sum of independent parts, and each part's covariance is the product of one between sites
and one between years. All are diagonal in the eigenvectors of `near` and `slow`, so a process is
held as *weights* on those: T for what all sites share, S for what lasts, and S × T for the rest.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sslbayes._core.errors import DataError
from sslbayes.decline._rates import Term, has_intercept
from sslbayes.decline._shocks import FECUNDITY, GROWTH
from sslbayes.inference import Prior
from sslbayes.io import chord_km, positions, regions_of

# The standard normal variables behind all the shocks.
INNOVATIONS = "innovations"
PERSISTENCE = 0.8


@dataclass(frozen=True)
class Part:
    """A variance component. Its variance is shared evenly among the scales in `space`.

    In space, a shock is common to ``"all"`` sites, correlated between those that are ``"near"``,
    or a site's ``"own"``. In time it is ``"passing"``, ``"slow"`` or ``"lasting"``.
    """

    process: int
    space: tuple[str, ...]
    time: str
    scale: float  # Of the half-normal prior on its SD.
    words: str


PARTS = {
    "year_sd": Part(GROWTH, ("all",), "passing", 0.15, "single years, at all sites"),
    "regime_sd": Part(GROWTH, ("all",), "slow", 0.15, "runs of years, at all sites"),
    "area_sd": Part(GROWTH, ("near",), "lasting", 0.05, "all years, at nearby sites"),
    "field_sd": Part(GROWTH, ("near",), "slow", 0.15, "runs of years, at nearby sites"),
    "site_sd": Part(GROWTH, ("own",), "lasting", 0.05, "all years, at one site"),
    "local_sd": Part(GROWTH, ("own",), "slow", 0.15, "runs of years, at one site"),
    "noise_sd": Part(GROWTH, ("near", "own"), "passing", 0.15, "single years, at a few sites"),
    "pup_year_sd": Part(FECUNDITY, ("all",), "passing", 0.5, "single years, at all sites"),
    "pup_site_sd": Part(FECUNDITY, ("near", "own"), "lasting", 0.5, "all years, at a few sites"),
    "pup_field_sd": Part(FECUNDITY, ("all", "near", "own"), "slow", 0.5, "runs of years"),
}


def default_priors(data: xr.Dataset) -> dict[str, Any]:
    """The parts that these counts can hold, and the fixed scales of their correlations."""
    scales = _scales(data)
    fixed: dict[str, Any] = {"persistence": PERSISTENCE}
    if (distances := _distances(data)) is not None:
        fixed["range_km"] = float(f"{np.median(distances[distances > 0]):.2g}")
    return fixed | {
        name: f"HalfNormal(sigma={part.scale})"
        for name, part in PARTS.items()
        if scales & set(part.space) and _is_seen(part, data)
    }


class Environment:
    """The parts that `priors` name, over the sites and years of `data`.

    Fecundity's shocks are centred on their mean over those, and so are growth's if the model has
    an `intercept`. That then measures what happened at these sites in these years.
    """

    def __init__(self, data: xr.Dataset, priors: Mapping[str, Any], intercept: bool) -> None:
        self.names = [name for name in PARTS if name in priors]
        self.processes = 1 + max(PARTS[name].process for name in self.names)
        self.sites, self.years = data.sizes["site"], data.sizes["year"]
        self.persistence = _fixed(priors, "persistence", 1.0)
        lags = np.abs(np.subtract.outer(*[np.arange(self.years)] * 2))
        self._scales = _scales(data)
        self._space = {
            "all": np.ones((self.sites, self.sites)),
            "near": _near(data, priors),
            "own": np.eye(self.sites),
        }
        self._time = {"passing": lags == 0, "slow": self.persistence**lags, "lasting": lags >= 0}
        near, self._by_site = np.linalg.eigh(self._space["near"])
        slow, self._by_year = np.linalg.eigh(self._time["slow"])
        self._eigenvalues = {"near": np.maximum(near, 0), "slow": np.maximum(slow, 0)}
        self._eigenvalues |= {"own": np.ones(self.sites), "passing": np.ones(self.years)}
        # (part, weight): each weight's variance is linear in the parts' variances.
        self.spectra = np.array([self._spectrum(PARTS[name]) for name in self.names])
        self.size = self.spectra.shape[1]
        # (process, year): what each site's shock in a year adds to the mean that is taken off.
        self.centring = np.full((self.processes, self.years), 1 / (self.sites * self.years))
        carried = np.arange(self.years) > 0
        self.centring[GROWTH] = intercept * carried / (self.sites * max(self.years - 1, 1))

    def covariances(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each part's process, and its correlations between sites and between years."""
        for part in map(PARTS.__getitem__, self.names):
            space = np.mean([self._space[each] for each in self._spaces(part)], axis=0)
            yield part.process, space, self._time[part.time].astype(float)

    def deviations(self, xp: Any, variances: Any) -> Any:
        """Each weight's SD. The floor keeps its gradient finite."""
        return xp.sqrt(variances @ self.spectra + 1e-14)

    def shocks(self, xp: Any, variances: Any, innovations: Any) -> Any:
        """(..., 2, site, year) shocks, in NumPy or PyTensor alike."""
        weights = self.deviations(xp, variances) * self.rotate(xp, innovations)
        return both(xp, self.spread(xp, weights), self.processes)

    def rotate(self, xp: Any, values: Any, back: bool = False) -> Any:
        """Innovations as standard weights, or `back`.

        Innovations belong to sites and years, so a saved fit does not depend on which
        eigenvectors a machine finds.
        """
        u, v = (each.T if back else each for each in (self._by_site, self._by_year))
        shared, lasting, rest = self._split(values)
        return self._join(xp, shared @ v, lasting @ u, u.T @ rest @ v)

    def spread(self, xp: Any, weights: Any) -> Any:
        """The shocks that these weights give."""
        raw = self._raw(*self._split(weights))
        return raw - (raw * self.centring[:, None]).sum(axis=(-2, -1), keepdims=True)

    def gather(self, slopes: np.ndarray) -> np.ndarray:
        """The transpose of `spread`: derivatives by weight, from those by shock."""
        raw = slopes - self.centring[:, None] * slopes.sum(axis=(-2, -1), keepdims=True)
        u, v = self._by_site, self._by_year
        return self._join(np, raw.sum(axis=-2) @ v, raw.sum(axis=-1) @ u, u.T @ raw @ v)

    def arranged(self, by_year: np.ndarray, by_site: np.ndarray) -> np.ndarray:
        """Innovations, from (..., process, year) and (..., process, site, 1 + year) arrays."""
        return self._join(np, by_year, by_site[..., 0], by_site[..., 1:])

    def onward(
        self, rng: np.random.Generator, variances: np.ndarray, innovations: np.ndarray, years: int
    ) -> np.ndarray:
        """(sample, 2, site, year) shocks of so many later years, given the fitted ones."""
        weights = self.deviations(np, variances) * self.rotate(np, innovations)
        is_slow = np.array([PARTS[name].time == "slow" for name in self.names])
        slow, other = ((variances * mask) @ self.spectra for mask in (is_slow, ~is_slow))
        # The slow parts' share of each weight, given their sum with the others.
        share = slow / (slow + other + 1e-14)
        state = share * weights + np.sqrt(share * other) * rng.normal(size=weights.shape)
        now = self._raw(*self._split(state))[..., -1]
        lasting = self._split(weights)[1] @ self._by_site.T
        level = lasting + (self.spread(np, weights) - self._raw(*self._split(weights)))[..., 0]

        later = np.empty((*now.shape, years))
        roots = [(process, _root(space)) for process, space, _ in self.covariances()]
        for year in range(years):
            new = {time: np.zeros_like(now) for time in self._time}
            for name, sd, (process, root) in zip(self.names, variances.T**0.5, roots, strict=True):
                drawn = rng.normal(size=now[:, process].shape) @ root
                new[PARTS[name].time][:, process] += sd[:, None] * drawn
            now = self.persistence * now + np.sqrt(1 - self.persistence**2) * new["slow"]
            later[..., year] = level + now + new["passing"]
        return both(np, later, self.processes)

    def _spaces(self, part: Part) -> list[str]:
        return [each for each in part.space if each in self._scales]

    def _spectrum(self, part: Part) -> np.ndarray:
        shapes = (self.years,), (self.sites,), (self.sites, self.years)
        shared, lasting, rest = (np.zeros((self.processes, *shape)) for shape in shapes)
        values = self._eigenvalues
        for space in self._spaces(part):
            if space == "all":
                shared[part.process] += values[part.time]
            elif part.time == "lasting":
                lasting[part.process] += values[space]
            else:
                rest[part.process] += np.outer(values[space], values[part.time])
        return self._join(np, shared, lasting, rest) / len(self._spaces(part))

    def _raw(self, shared: Any, lasting: Any, rest: Any) -> Any:
        u, v = self._by_site, self._by_year
        return (shared @ v.T)[..., None, :] + (lasting @ u.T)[..., None] + u @ rest @ v.T

    def _split(self, values: Any) -> tuple[Any, Any, Any]:
        lead, s, t = tuple(values.shape[i] for i in range(values.ndim - 1)), self.sites, self.years
        values = values.reshape((*lead, self.processes, t + s + s * t))
        rest = values[..., t + s :].reshape((*lead, self.processes, s, t))
        return values[..., :t], values[..., t : t + s], rest

    def _join(self, xp: Any, shared: Any, lasting: Any, rest: Any) -> Any:
        lead = tuple(shared.shape[i] for i in range(shared.ndim - 2))
        flat = rest.reshape((*lead, self.processes, self.sites * self.years))
        return xp.concatenate([shared, lasting, flat], axis=-1).reshape((*lead, -1))


def environment_of(
    data: xr.Dataset, priors: Mapping[str, Prior], terms: Iterable[Term]
) -> Environment:
    """That of a model or a fit that has one."""
    estimated = [name for name, prior in priors.items() if not prior.fixed]
    return Environment(data, priors, has_intercept(terms, estimated))


def both(xp: Any, shocks: Any, processes: int) -> Any:
    """(..., 2, site, year) shocks, with zeros for fecundity if no pups were counted."""
    return shocks if processes == 2 else xp.concatenate([shocks, 0 * shocks], axis=-3)


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _is_seen(part: Part, data: xr.Dataset) -> bool:
    """Fecundity needs pups. Without non-pups beside them, its level is that of abundance."""
    if part.process == GROWTH:
        return True
    pups, nonpups = (data[stage].notnull().any("year") for stage in ("pups", "nonpups"))
    return bool((pups & nonpups if part.time == "lasting" else pups).any())


def _scales(data: xr.Dataset) -> set[str]:
    """The scales in space that can be told apart."""
    if data.sizes["site"] == 1:
        return {"all"}
    grouped = _distances(data) is not None or _regions(data) is not None
    return {"all", "own", "near"} if grouped and data.sizes["site"] > 2 else {"all", "own"}


def _distances(data: xr.Dataset) -> np.ndarray | None:
    try:
        distances = chord_km(*positions(data, ""))
    except DataError:
        return None
    return distances if distances.any() else None


def _regions(data: xr.Dataset) -> np.ndarray | None:
    try:
        regions = regions_of(data, "")
    except DataError:
        return None
    return regions if 1 < len(set(regions)) < len(regions) else None


def _near(data: xr.Dataset, priors: Mapping[str, Any]) -> np.ndarray:
    if (distances := _distances(data)) is not None:
        return np.exp(-distances / _fixed(priors, "range_km", np.inf))
    if (regions := _regions(data)) is not None:
        return np.equal.outer(regions, regions).astype(float)
    return np.eye(data.sizes["site"])


def _fixed(priors: Mapping[str, Any], name: str, limit: float) -> float:
    value = priors[name].to_dict().get("value")
    if not (isinstance(value, int | float) and 0 < value < limit):
        most = f" and below {limit:g}" if np.isfinite(limit) else ""
        raise DataError(
            f"`{name}` is not estimated. Give it a number above 0{most}, not {priors[name]}."
        )
    return float(value)
