"""The model run forwards, in NumPy: rates by female and year, and histories drawn from them."""

import numpy as np
from scipy.special import expit, softmax

from sslbayes.natality import _kernel as k
from sslbayes.natality._layout import after_first


def shifts(design: np.ndarray, links: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(rate, female, year): what covariates and years add to each logit."""
    total = np.zeros((4, design.shape[0], design.shape[2]))
    for (rate, row, year), each in zip(links.astype(int), b, strict=True):
        if year >= 0:
            total[rate, :, year] += each
        elif row >= 0:
            total[rate] += each * design[:, row]
    return total


def nodes(b: np.ndarray, rate: int, years: int, offset: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The logits that females have for natality or survival, and the share with each."""
    centre, spread = b[[k.BIRTH, k.BIRTH_SPREAD] if rate == k.NATALITY else [k.LIVE, k.LIVE_SPREAD]]
    if rate == k.NATALITY and b[k.CLASSES]:
        return np.array([centre, centre + spread]), np.array([1 - b[k.SHARE], b[k.SHARE]])
    step = k.node_step(spread, years)
    z = np.arange(offset * step - 6, 6, step) if spread else np.zeros(1)
    return centre + spread * z, softmax(-(z**2) / 2)


def pup_found(design: np.ndarray, b: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """(female, year): the chance that her pup is seen if she is, where the effort is known."""
    logit = b[design[:, k.SLOT].astype(int)] + shift[k.PUP_DETECTION]
    return b[k.CEILING] * (1 - expit(-logit) ** np.maximum(design[:, k.EXPOSURE], 0))


def effort_donors(rng: np.random.Generator, design: np.ndarray) -> np.ndarray:
    """For each (female, year), the flat position of a known effort: her own, or a random one."""
    known = design[:, k.EXPOSURE] >= 0
    own = np.arange(known.size).reshape(known.shape)
    return np.where(known, own, rng.choice(own[known], known.shape))


def with_effort(design: np.ndarray, donors: np.ndarray) -> np.ndarray:
    filled = design.copy()
    for row in (k.EXPOSURE, k.SLOT):
        filled[:, row] = design[:, row].ravel()[donors]
    return filled


def draw_records(
    rng: np.random.Generator,
    records: np.ndarray,
    design: np.ndarray,
    links: np.ndarray,
    b: np.ndarray,
) -> np.ndarray:
    """New females with the first sightings, surveys and covariates of `records`.

    A birth goes unrecorded where it did in a real sighting, and is known without a sighting where
    the real one was, if she is alive.
    """
    design = with_effort(design, effort_donors(rng, design))
    active, shift = after_first(records), shifts(design, links, b)
    seen_before, known_before = records[:, 0], ~np.isnan(records[:, 1])

    def happens(chance: np.ndarray) -> np.ndarray:
        return rng.random(active.shape) < chance

    quality, vigour = rng.normal(size=(2, len(records), 1))
    if b[k.CLASSES]:
        quality = rng.random(quality.shape) < b[k.SHARE]
    lives = happens(expit(b[k.LIVE] + b[k.LIVE_SPREAD] * vigour + shift[k.SURVIVAL]))
    alive = np.logical_and.accumulate(lives | ~active, axis=1)
    birth = happens(expit(b[k.BIRTH] + b[k.BIRTH_SPREAD] * quality + shift[k.NATALITY]))
    logit = np.where(birth, b[k.SEEN_WITH], b[k.SEEN_WITHOUT]) + shift[k.DETECTION]
    seen = alive & happens(expit(logit)) & ~np.isnan(seen_before)
    noted = np.where(seen, birth & happens(pup_found(design, b, shift)), birth)
    known = np.where(seen, known_before | (seen_before == 0), known_before & (seen_before != 1))
    return np.stack(
        [
            np.where(active & ~np.isnan(seen_before), seen, seen_before),
            np.where(active & alive & known, noted, np.nan),
        ],
        axis=1,
    )
