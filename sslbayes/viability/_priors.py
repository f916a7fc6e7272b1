"""The priors of Table 1, and the regional pooling that can replace those of the rates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sslbayes._core.errors import DataError, unknown
from sslbayes.inference import Prior, parameters_of
from sslbayes.viability._design import RATES, Design
from sslbayes.viability._life_history import maxima
from sslbayes.viability._spec import ERRORS

MIN_RATE = 0.01
SHAPE_RANGE, ADULT_SCALES = (1.0, 13.5), (0.8, 2.0)
# The footnote to Table 1: rookeries with no early count have a lower bound on their capacity.
_CAPS = {"wooded": 10_000, "akun": 10_000, "ogchul": 10_000, "adugak": 10_000, "ugamak": 17_500}

# What each site has one of, in the kernels' order.
BY_SITE = ("capacity", "log_adult_scale", "juvenile_scale")
LOGGED = ("adult_scale", "nonpup_error", "pup_error")


@dataclass(frozen=True)
class Rate:
    """A quantity that each site has in each of the first `phases` phases after phase 1."""

    name: str
    dim: str
    phases: int
    # Its place among a phase's three in the kernels.
    slot: int
    upper: float


def rates_of(design: Design) -> list[Rate]:
    count, most = len(design.windows), maxima(design.life).tolist()
    if not design.regulated:
        return [Rate(name, "phase", count, i, most[i]) for i, name in enumerate(RATES)]
    rates = [Rate("relative_capacity", "phase", count, 0, 1.0)]
    return rates + [Rate("adult_survival", "earlier_phase", count - 1, 1, most[1])] * (count > 1)


def default_priors(
    design: Design, errors: str, pooling: str | None, preset: str | None = None
) -> dict[str, Prior]:
    if errors not in ERRORS:
        raise unknown("kind of errors", errors, ERRORS)
    if pooling not in (None, "region"):
        raise unknown("pooling", pooling, ["region"])
    most = design.life.max_capacity or 20 * float(np.nanmax(design.counts))
    priors = {"capacity": _uniform(0, most)}
    if preset:
        names = (re.split(r"[\W_]", str(x).lower())[0] for x in design.data["site"].to_numpy())
        caps = [float(min(_CAPS.get(name, most), most)) for name in names]
        priors["capacity"] = Prior("Uniform", lower=0.0, upper=caps)
    for rate in rates_of(design):
        if pooling:
            # Together nearly flat over the rate's range, as the unpooled prior is.
            priors[f"{rate.name}_mean"] = Prior("Normal", mu=0, sigma=1.5)
            priors[f"{rate.name}_spread"] = Prior("LogNormal", mu=-0.5, sigma=0.5)
        else:
            priors[rate.name] = _uniform(MIN_RATE, rate.upper)
    priors["log_adult_scale"] = _uniform(*np.log(ADULT_SCALES))
    priors["juvenile_scale"] = _uniform(0, 1)
    for stage, name in enumerate(("log_nonpup_error", "log_pup_error")):
        if np.isfinite(design.counts[:, stage]).any():
            priors[name] = _uniform(np.log(0.01), 0)
    if design.regulated:
        priors["density_shape"] = _uniform(*SHAPE_RANGE)
    if errors == "student-t":
        priors["error_df"] = Prior("Gamma", alpha=2, beta=0.1)
    return priors


def _uniform(lower: float, upper: float) -> Prior:
    return Prior("Uniform", lower=float(lower), upper=float(upper))


def log_density_rows(prior: Prior) -> np.ndarray | None:
    """The prior as rows for `_kernel.target.log_prior`, or None if it has no such form."""
    given = {key: each.astype(float) for key, each in parameters_of(prior).items()}
    lower, upper, terms = given.get("lower", -np.inf), given.get("upper", np.inf), [0.0] * 5
    mu, precision = given.get("mu", 0.0), given.get("tau", given.get("sigma", 1.0) ** -2.0)
    row: list[Any]
    match prior.dist:
        case "Fixed":
            row = [given["value"], given["value"], 0, *terms]
        case "Uniform":
            row = [given.get("lower", 0), given.get("upper", 1), 0, *terms]
        case "Normal" | "TruncatedNormal" | "HalfNormal":
            lower = 0 if prior.dist == "HalfNormal" else lower
            row = [lower, upper, 1, mu * precision, -precision / 2, 0, 0, 0]
        case "LogNormal":
            row = [0, upper, 1, 0, 0, mu * precision - 1, -precision / 2, 0]
        case "Exponential":
            row = [0, upper, 1, -given.get("lam", 1 / given.get("scale", 1.0)), 0, 0, 0, 0]
        case "Gamma" if "alpha" in given:
            row = [0, upper, 1, -given["beta"], 0, given["alpha"] - 1, 0, 0]
        case "Gamma":
            row = [0, upper, 1, -mu * precision, 0, mu**2 * precision - 1, 0, 0]
        case "Beta":
            size = given.get("nu", mu * (1 - mu) * precision - 1)
            alpha, beta = given.get("alpha", mu * size), given.get("beta", (1 - mu) * size)
            row = [0, 1, 1, 0, 0, alpha - 1, 0, beta - 1]
        case _:
            return None
    return np.stack(np.broadcast_arrays(*row), axis=-1).astype(float)


def check_support(name: str, prior: Prior, shape: tuple[int, ...], most: float) -> None:
    """Refuse a prior of the wrong shape, or one that reaches beyond 0 to `most`."""
    for key, value in parameters_of(prior).items():
        try:
            np.broadcast_to(value, shape)
        except ValueError:
            raise DataError(
                f"The prior for {name!r} has a `{key}` of shape {np.shape(value)}, which does not "
                f"suit the parameter's shape, {shape}."
            ) from None
    rows = log_density_rows(prior)
    if rows is None or name.startswith("log_") or name.endswith("_mean"):
        return
    lower, upper = rows[..., 0], rows[..., 1]
    is_zero = (upper <= 0).any() and name != "juvenile_scale"
    if (lower < 0).any() or (upper > most).any() or (lower > upper).any() or is_zero:
        limits = "above 0" + (f" and at most {most:g}" if np.isfinite(most) else "")
        raise DataError(f"The prior {prior} does not suit {name!r}, which must be {limits}.")
