"""No model depends on the order of rows, on names, on the origin of years or on units."""

import numpy as np
import pandas as pd
import pytest

import sslbayes as sb
from sslbayes._core.files import bundled
from sslbayes._core.registry import FITTED
from sslbayes.inference import description_of
from sslbayes.inference._model.density import Density

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")
LABELS = ("site", "region", "animal")
# A round logarithm, since a default prior's centre is rounded on that scale.
UNIT = np.exp(2)
SLOW = ("decline, with", "prey", "viability")


def table(name):
    return pd.read_csv(bundled("data") / f"simulated-{name}.csv")


def counts():
    return table("coast-counts").query("site.str[-2:] in ['01', '02', '07', '08']")


def ages():
    catch = np.random.default_rng(0).poisson([5, 20, 30, 20, 12, 7, 4] * 3)
    return pd.DataFrame(
        {"year": np.repeat([1, 2, 3], 7) + 2000, "age": [*range(7)] * 3, "catch": catch}
    )


def resights():
    females = table("resights").query("animal < 'Simulated 040'")
    return females.assign(ice=np.sin(females["year"]) + 2)


def hauls():
    return table("hauls").groupby("year").head(20)


# The data; the model of them, given the years that were added; and the columns that have units.
CASES = {
    "decline": (counts, lambda x, _: sb.decline.build(x, preset="paper"), []),
    "decline, with environmental variation": (counts, lambda x, _: sb.decline.build(x), []),
    "viability, varying": (counts, lambda x, _: sb.viability.build(x, "varying"), []),
    "harvest": (ages, lambda x, _: sb.harvest.build(x, natural_mortality=0.2), []),
    "metapopulation": (
        lambda: table("totals"),
        lambda x, _: sb.metapopulation.build(x, 9),
        ["pups", "pups_sd", "nonpups", "nonpups_sd"],
    ),
    "natality": (
        resights,
        lambda x, _: sb.natality.build(x, effects={"natality": ["ice", "region"]}),
        ["ice"],
    ),
    "prey": (
        hauls,
        lambda x, _: sb.prey.build(x, family="delta-gamma", knots=0),
        ["pacific_cod", "depth_m"],
    ),
    "sightability": (lambda: table("coast-replicates"), lambda x, _: sb.sightability.build(x), []),
    "trends": (counts, lambda x, _: sb.trends.build(x, "nonpups", "spatial"), []),
    "trends, hierarchical": (
        counts,
        lambda x, _: sb.trends.build(x, "nonpups", "hierarchical"),
        [],
    ),
    "viability": (
        counts,
        lambda x, later: sb.viability.build(x, phases=[(2004 + later, 2006 + later)]),
        [],
    ),
}


def retyped(data, later, units, rng):
    data = data.sample(frac=1, random_state=rng).assign(year=lambda x: x["year"] + later)
    for column in set(LABELS) & set(data):
        names = sorted(set(data[column]))
        data[column] = data[column].map(
            {x: f"{column} {len(names) - i:03}" for i, x in enumerate(names)}
        )
    return data.assign(**{column: data[column] * UNIT for column in units})


def profile(model, unit):
    """The log density's rise and its sorted slopes, as each parameter moves from its start."""
    density = Density(model, description_of(model).unit, compiled=False)
    rng = np.random.default_rng(0)
    sizes = [int(np.prod(shape)) for shape in density.shapes.values()]
    # PyMC starts a truncated normal at 1, whatever the units.
    start = density.start + np.log(1000 * unit) * np.char.startswith(density.labels, "reference_")
    base, rows = density(start)[0], []
    for _ in range(3):
        value, slopes = density(start + np.repeat(rng.normal(0, 0.1, len(sizes)), sizes))
        rows.append([value - base, *np.sort(slopes)])
    return np.array(rows)


def test_every_builder_has_a_case():
    assert {name for name in FITTED if hasattr(getattr(sb, name), "build")} <= set(CASES)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.validate] * x.startswith(SLOW)) for x in CASES]
)
def test_the_same_data_typed_otherwise_give_the_same_density(name):
    (data, build, units), rng = CASES[name], np.random.default_rng(1)
    later = int(rng.integers(-60, -20))
    first, second = build(data(), 0), build(retyped(data(), later, units, rng), later)
    assert not description_of(first).data.equals(description_of(second).data)
    expected = profile(first, 1)
    assert np.isfinite(expected).all() and expected[:, 0].all()
    np.testing.assert_allclose(profile(second, UNIT), expected, rtol=1e-5, atol=1e-5)
