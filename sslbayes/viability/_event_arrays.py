"""The events of a projection, turned into the arrays that its kernel takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sslbayes._core.arguments import number, require_kind
from sslbayes._core.errors import DataError
from sslbayes.io import distance_km, positions, regions_of, sites_named
from sslbayes.viability._design import RATES
from sslbayes.viability._events import Catastrophe, Change, Dispersal, Environment, Removal, Scoped
from sslbayes.viability._life_history import litter, maxima, rates_at_capacity
from sslbayes.viability._runs import Population, stream

_NO_JUVENILES = "This species first breeds at one, so it has no juveniles to"


class EventArrays:
    """Checked against the sites and the projected `years`. Safe to use from several threads."""

    def __init__(
        self,
        design: Population,
        years: np.ndarray,
        environment: Environment | float | None = None,
        catastrophes: Any = (),
        dispersal: Dispersal | None = None,
        removals: Any = (),
        changes: Any = (),
    ) -> None:
        self._design, self._years, self._sites = design, years, design.data.sizes["site"]
        if not isinstance(environment, Environment):
            environment = Environment(0 if environment is None else environment)
        self._environment, self._root = environment, self._correlation_root(environment)
        self._catastrophes = [
            (each, self._active(each), self._groups(each.extent))
            for each in _listed("catastrophes", catastrophes, Catastrophe)
        ]
        self._changes = [(each, self._active(each)) for each in _listed("changes", changes, Change)]
        for change, _ in self._changes:
            if change.value is not None:
                most, life = float(self._most(change)), design.life
                # Natality is of both sexes, where a female can have more than one young.
                if change.rate == "natality" and life.max_birth_rate > life.female_share:
                    most /= life.female_share
                number("value", float(change.value.max()), 0, most)
        self.movement = self._movement(dispersal)
        self.takes = self._takes(_listed("removals", removals, Removal))

    def odds(self, runs: int, seed: int, batch: int) -> np.ndarray:
        """(run, year, site): what the environment multiplies a rate's odds by."""
        shape, memory = (runs, len(self._years), self._sites), self._environment.autocorrelation
        if not self._environment.sd:
            return np.ones(shape)
        noise = stream(seed, "environment", batch).standard_normal((shape[1], runs, shape[2]))
        if self._root is not None:
            noise = np.einsum("trj,ij->tri", noise, self._root)
        for t in range(1, len(noise) if memory else 0):
            noise[t] = memory * noise[t - 1] + np.sqrt(1 - memory**2) * noise[t]
        return np.ascontiguousarray(np.exp(self._environment.sd * noise).swapaxes(0, 1))

    def rates(self, fitted: np.ndarray, seed: int, batch: int) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's `shares` and `scales`, after every change and catastrophe.

        `fitted` (run, site, rate) are the rates that would continue or, under density dependence,
        those at capacity. Where nothing varies by year, that axis has length 1.
        """
        life, runs, rates = self._design.life, len(fitted), fitted[:, None]
        if self._changes:
            rates = rates.repeat(len(self._years), axis=1)
        for k, (change, active) in enumerate(self._changes):
            rate = rates[..., RATES.index(change.rate.replace("natality", "birth_rate"))]
            given = change.value if change.factor is None else change.factor
            drawn = stream(seed, "changes", k, batch).choice(given, runs)[:, None, None]
            if change.factor is not None:
                drawn = drawn * rate
            elif change.rate == "natality":
                drawn = drawn * life.female_share
            np.copyto(rate, np.minimum(drawn, np.maximum(self._most(change), rate)), where=active)
        if self._design.regulated:
            shares, scales = np.ones_like(rates), maxima(life) * rates / rates_at_capacity(life)
        else:
            scales = np.maximum(rates, maxima(life))
            shares = rates / scales
        if self._catastrophes and not self._changes:
            scales = scales.repeat(len(self._years), axis=1)
        for k, (event, active, groups) in enumerate(self._catastrophes):
            luck = stream(seed, "catastrophes", k, batch)
            struck = luck.random((len(self._years), runs, groups.max() + 1)) < event.probability
            effect = [event.survival, event.survival, event.birth_rate]
            scales[struck.swapaxes(0, 1)[..., groups] & active] *= effect
        return shares, scales

    def _most(self, change: Change) -> int:
        return 1 if "survival" in change.rate else litter(self._design.life)

    def _active(self, event: Scoped) -> np.ndarray:
        """(year, site)."""
        data, years = self._design.data, self._years
        first = years[0] if event.first_year is None else event.first_year
        last = years[-1] if event.last_year is None else event.last_year
        during = (years >= first) & (years <= last)
        if not during.any():
            raise DataError(
                f"The {type(event).__name__.lower()} acts from {first} to {last}, which is in none "
                f"of the projected years, {years[0]}-{years[-1]}."
            )
        everywhere = np.ones(data.sizes["site"], bool)
        return during[:, None] & (sites_named(data, event.sites) if event.sites else everywhere)

    def _groups(self, extent: str) -> np.ndarray:
        if extent == "region":
            regions = regions_of(self._design.data, "A regional catastrophe")
            return np.unique(regions, return_inverse=True)[1]
        return np.arange(self._sites) * (extent == "site")

    def _correlation_root(self, environment: Environment) -> np.ndarray | None:
        if not environment.correlation and environment.range_km is None:
            return None
        local = np.eye(self._sites)
        if environment.range_km is not None:
            local = np.exp(-_distances(self._design.data) / environment.range_km)
        # The symmetric root exists even for sites that are perfectly correlated.
        common = environment.correlation
        values, vectors = np.linalg.eigh(common + (1 - common) * local)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    def _movement(self, dispersal: Dispersal | None) -> tuple[np.ndarray, int]:
        if dispersal is None:
            return np.zeros((1, 1)), 0
        require_kind("dispersal", dispersal, Dispersal)
        if self._sites < 2:
            raise DataError("Dispersal needs at least two sites.")
        cost = np.zeros((self._sites, self._sites))
        if dispersal.range_km is not None:
            cost = _distances(self._design.data) / dispersal.range_km
        np.fill_diagonal(cost, np.inf)
        routes = np.exp(cost.min(axis=1, keepdims=True) - cost).cumsum(axis=1)
        life = self._design.life
        oldest = life.max_age if dispersal.adults else life.maturity
        if not oldest:
            raise DataError(f"{_NO_JUVENILES} disperse. Set `adults` to true.")
        return dispersal.rate * (routes / routes[:, -1:]), oldest

    def _takes(self, removals: Sequence[Removal]) -> tuple[np.ndarray, np.ndarray]:
        ages, maturity = np.arange(self._design.life.max_age + 1), self._design.life.maturity
        stages = {"pups": ages == 0, "nonpups": ages > 0, "adults": ages > maturity}
        stages["juveniles"] = (ages > 0) & (ages <= maturity)
        wanted = np.zeros((len(removals), len(self._years)))
        exposed = np.zeros((len(removals), self._sites, len(ages)), np.int64)
        for k, removal in enumerate(removals):
            if removal.stage == "juveniles" and not maturity:
                raise DataError(f'{_NO_JUVENILES} remove. Use the stage "pups" or "adults".')
            active = self._active(removal)
            wanted[k] = removal.females * active.any(axis=1)
            exposed[k] = active.any(axis=0)[:, None] & stages[removal.stage]
        return wanted, exposed


def _listed(name: str, given: Any, kind: type) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, kind) for each in items):
        raise DataError(f"`{name}` must be a viability.{kind.__name__}, or a list of them.")
    return items


def _distances(data: xr.Dataset) -> np.ndarray:
    latitude, longitude = positions(data, "`range_km`")
    return distance_km(latitude[:, None], longitude[:, None], latitude, longitude)
