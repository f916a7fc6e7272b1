import itertools
import json

import numpy as np
import pytest
from brute_force import brute_force
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from sslbayes import DataError
from sslbayes.decline import log_likelihood

NAN = np.nan
RATES = ("fecundity", "recruitment", "survival")


@st.composite
def sites(draw, largest, rate, years=5):
    years = draw(st.integers(1, years))

    def series(element):
        return np.array(draw(st.lists(element, min_size=years, max_size=years)), dtype=float)

    counts = [series(st.just(NAN) | st.integers(0, most)) for most in (largest, largest // 3)]
    options = {
        "alpha": draw(st.sampled_from([4.0, 6.0, 40.0])),
        "beta": draw(st.sampled_from([0.5, 1.0, 2.0, 3.3])),
        "pup_concentration": draw(st.sampled_from([None, 30.0])),
        "n_max": draw(st.none() | st.integers(0, 3 * largest)),
        "start": draw(st.sampled_from(["flat", "log"])),
    }
    return [*counts, series(rate), series(rate), series(rate)], options


def colony(size, seed=0, years=15):
    """A simulated site whose counts roughly follow its rates."""
    rng = np.random.default_rng(seed)
    trend = size * 0.93 ** np.arange(years)
    nonpups, pups = (np.round(trend * k * rng.uniform(0.75, 1.25, years)) for k in (0.7, 0.2))
    nonpups[rng.random(years) < 0.4] = pups[rng.random(years) < 0.6] = NAN
    rates = [rng.uniform(*ends, years) for ends in ((0.15, 0.25), (0.4, 0.7), (0.78, 0.86))]
    return dict(zip(("nonpups", "pups", *RATES), [nonpups, pups, *rates], strict=True))


def test_every_reference_case(shared):
    files = sorted((shared / "reference").glob("path-likelihood-*.jsonl"))
    cases = [json.loads(line) for file in files for line in file.read_text().splitlines()]
    assert len(cases) == 138
    errors = []
    for case in cases:
        name, expected = case.pop("name"), case.pop("loglik")
        expected = -np.inf if expected is None else expected
        (found,) = log_likelihood(**case)
        assert found == pytest.approx(expected, abs=1e-3), name
        errors += [abs(found - expected)] if np.isfinite(expected) else []
    print(f"Largest error {max(errors):.0e}, median {np.median(errors):.0e}")


@settings(max_examples=80)
@given(sites(24, st.floats(0.02, 0.98) | st.sampled_from([0.0, 1e-9, 1.0])))
def test_equals_brute_force(site):
    arrays, options = site
    expected, posterior = brute_force(*arrays, top=130, **options)
    # Brute force has a largest state. It is the truth only if nothing lies near or past that.
    assume(np.nansum(posterior[:, -30:]) < 1e-6)
    assume(expected > -np.inf or np.nanmin(arrays[4]) > 0)
    assert log_likelihood(*arrays, **options)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"pup_concentration": 80, "start": "log", "beta": 1.3}])
def test_equals_brute_force_where_strides_are_long(options):
    site = colony(330, seed=3, years=4) | {"nonpups": np.array([230, NAN, 250, 170.0])}
    site["pups"] = np.array([60, NAN, NAN, 55.0])
    expected, posterior = brute_force(*site.values(), top=620, alpha=12, **options)
    assert posterior[:, -10:].sum() < 1e-5
    assert log_likelihood(**site, alpha=12, **options)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("pup_concentration", [None, 5.0])
def test_probabilities_of_all_outcomes_sum_to_one(pup_concentration):
    # From at most 2 females there can be 4 a year later, and 8 after another.
    outcomes = np.array(list(itertools.product(range(3), range(3), range(9), range(9))), float)
    gap = np.full(len(outcomes), NAN)
    nonpups = np.stack([outcomes[:, 0], gap, outcomes[:, 2]], axis=1)
    pups = np.stack([outcomes[:, 1], gap, outcomes[:, 3]], axis=1)
    each = log_likelihood(
        nonpups, pups, 0.4, 0.7, 0.8, n_max=2, pup_concentration=pup_concentration
    )
    assert np.exp(each).sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [6, 300, 20_000])
@pytest.mark.parametrize("more", [{}, {"pup_concentration": 40.0, "start": "log"}])
def test_gradient_equals_finite_differences(size, more):
    arguments = colony(size) | {"alpha": 6.0, "beta": 2.5} | more
    _, gradient = log_likelihood(**arguments, gradient=True)
    assert set(gradient) == {*RATES, "alpha", "beta", *more} - {"start"}
    for name, exact in gradient.items():
        value = np.asarray(arguments[name])
        for index in np.ndindex(value.shape):
            step = np.zeros(value.shape)
            step[index] = 1e-5 * value[index]
            up, down = (
                log_likelihood(**arguments | {name: (value + sign * step)[()]})[0]
                for sign in (1, -1)
            )
            expected = (up - down) / (2 * step[index])
            assert exact[0][index] == pytest.approx(expected, rel=1e-4, abs=1e-4), (name, index)


@settings(max_examples=120)
@given(sites(300, st.floats(0.3, 1) | st.sampled_from([0.0, 1e-300, 1e-12, 1 - 1e-12]), years=4))
def test_no_input_gives_nan(site):
    arrays, options = site
    options["n_max"] = options["n_max"] or 2000
    try:
        value, gradient = log_likelihood(*arrays, **options, gradient=True)
    except DataError as error:
        assert "At site 0" in str(error)
    else:
        assert value[0] < np.inf
        assert not any(np.isnan(each).any() for each in gradient.values())


def test_long_tails_are_not_cut_short():
    n = np.arange(400, 3_000_000)
    once = stats.betabinom.logpmf(400, n, 2.5, 2)
    twice = logsumexp(once + stats.betabinom.logpmf(300, n, 2.5, 2))
    unchanging = {"fecundity": 0, "recruitment": 0, "survival": 1, "alpha": 2.5}
    assert log_likelihood([400], [NAN], **unchanging)[0] == pytest.approx(logsumexp(once), abs=1e-3)
    assert log_likelihood([400, 300], [NAN, NAN], **unchanging)[0] == pytest.approx(twice, abs=1e-3)


def test_a_sum_with_no_end_is_refused():
    with pytest.raises(DataError, match="n_max"):
        log_likelihood([400], [NAN], 0.2, 0.7, 0.8, alpha=1)


def test_sites_are_independent_and_rates_broadcast():
    first, second = colony(100, 1), colony(900, 2)
    both = log_likelihood(*(np.stack([first[k], second[k]]) for k in first))
    assert list(both) == [log_likelihood(**first)[0], log_likelihood(**second)[0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nonpups": [[5, -1]]}, r"nonpups\[0, 1\]"),
        ({"pups": [[1.5, 1]]}, "whole number"),
        ({"pups": [[1e12, 1]]}, "whole number"),
        ({"pups": [["a", 1]]}, "array of numbers"),
        ({"pups": [[1]]}, "one .site, year. shape"),
        ({"survival": [0.5, NAN]}, r"survival\[0, 1\]"),
        ({"fecundity": 1.2}, "from 0 to 1"),
        ({"recruitment": [0.5] * 3}, "shape"),
        ({"alpha": 0}, "alpha"),
        ({"n_max": -1}, "n_max"),
        ({"start": "lag"}, "Did you mean 'log'"),
    ],
)
def test_bad_input(change, message):
    good = {"nonpups": [[5, 4]], "pups": [[1, 1]], **dict.fromkeys(RATES, 0.5)}
    with pytest.raises(DataError, match=message):
        log_likelihood(**good | change)
