"""Fishing mortality from many age samples at once, as the simulated manager estimates it."""

from typing import NamedTuple

import numpy as np

from sslbayes.harvest._kernel import myef

# A sample is too thin with fewer fish than this, or for MYEF with fewer ages.
MIN_FISH, MIN_AGES = 10, 3
# Stands for knife-edged selectivity, in years from 50% to 95%.
_SHARP = 0.1


class Estimates(NamedTuple):
    """By case. Only those that are `usable` mean anything."""

    f: np.ndarray
    variance: np.ndarray
    age_50: np.ndarray
    age_95: np.ndarray
    usable: np.ndarray


class Limbs(NamedTuple):
    """Each year's Chapman-Robson estimate, by (..., year). `weight` is 0 where there is none."""

    first_age: np.ndarray
    fish: np.ndarray  # n: from the first age up, less any in the plus group.
    years_lived: np.ndarray  # T: beyond the first age, by all.
    survival: np.ndarray
    weight: np.ndarray  # The inverse of eq. 5.2.


def limbs(counts: np.ndarray, first_age: int | None = None) -> Limbs:
    """From counts (..., year, age) whose last age is a plus group. By default, from each peak.

    Fish in the plus group have lived to it but are not seen to die, so they add to T and not to n.
    With none there, -log(survival) is eq. 5.1.
    """
    peak = counts[..., :-1].argmax(axis=-1)
    first = peak if first_age is None else np.full_like(peak, first_age)
    beyond = np.arange(counts.shape[-1]) - first[..., None]
    used = counts * (beyond >= 0)
    fish, lived = used[..., :-1].sum(axis=-1), (used * beyond).sum(axis=-1)
    valid = (fish >= 2) & (lived > 0)
    survival = np.divide(lived, fish + lived - 1, out=np.full(fish.shape, 0.5), where=valid)
    return Limbs(first, fish, lived, survival, valid * fish * survival / (1 - survival) ** 2)


def by_catch_curve(counts: np.ndarray, mortality: float) -> Estimates:
    """From counts (case, year, age). Selectivity is a step up at the mean first age."""
    each = limbs(counts)
    usable = (each.fish * (each.weight > 0)).sum(axis=-1) >= MIN_FISH
    weight = np.where(usable[:, None], each.weight, 1.0)
    z = np.average(-np.log(each.survival), -1, weight)
    half = np.average(each.first_age, -1, weight) - 0.5
    return Estimates((z - mortality).clip(0), 1 / weight.sum(axis=-1), half, half + _SHARP, usable)


def by_myef(counts: np.ndarray, mortality: float) -> Estimates:
    """From counts (case, year, age). Eq. 5.4 depends only on their sum over the years."""
    pooled = counts.sum(axis=1, dtype=float)
    usable = (pooled.sum(axis=1) >= MIN_FISH) & ((pooled > 0).sum(axis=1) >= MIN_AGES)
    found = np.ones((len(pooled), 5))
    found[usable] = myef.fit(pooled[usable], mortality)
    f, half, log_width, variance, height = found.T
    usable &= np.isfinite(height) & (variance > 0)
    return Estimates(f, np.where(usable, variance, 1.0), half, half + np.exp(log_width), usable)


def estimate(
    counts: np.ndarray, estimator: str, combine: str, mortality: float
) -> tuple[Estimates, np.ndarray]:
    """One estimate a run from counts (run, fleet, year, age), and the fleets left out as thin."""
    method = by_myef if estimator == "MYEF" else by_catch_curve
    runs, fleets = counts.shape[:2]
    if combine == "pooled":
        return method(counts.sum(axis=1), mortality), np.zeros(runs, int)
    flat = method(counts.reshape(runs * fleets, *counts.shape[2:]), mortality)
    f, variance, half, most, usable = (each.reshape(runs, fleets) for each in flat)
    if combine == "highest":
        usable_f = np.where(usable, f, -1)
        weight = (np.arange(fleets) == usable_f.argmax(axis=1)[:, None]) / variance
    else:
        weight = (usable | ~usable.any(axis=1, keepdims=True)) / variance
    f, half, most = (np.average(each, 1, weight) for each in (f, half, most))
    left_out = (~usable & counts.any(axis=(2, 3))).sum(axis=1)
    return Estimates(f, 1 / weight.sum(axis=1), half, most, usable.sum(axis=1) > 0), left_out
