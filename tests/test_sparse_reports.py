"""Data that say almost nothing still get a report with no empty figure and no blank panel."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sslbayes as sb

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore")]
LAPLACE = 'sampling = { method = "laplace", draws = 100 }\n'


def females(birth, years=4):
    rows = [(f"f{i}", 2000 + t, 1, birth) for i in range(12) for t in range(years)]
    return pd.DataFrame(rows, columns=["animal", "year", "seen", "birth"])


def hauls():
    rng = np.random.default_rng(0)
    places = {"latitude": 56 + rng.random(30), "longitude": -150 + rng.random(30), "depth_m": 100}
    return pd.DataFrame(
        {"year": [2001] * 20 + [2003] * 10, **places, "fish": [5, 0] * 10 + [0] * 10}
    )


def counts(word, sites):
    """Simulated, with no positions and no regions."""
    rng = np.random.default_rng(0)
    rows = [(site, 2000 + t, rng.poisson(300 * 0.96**t)) for site in sites for t in range(0, 20, 2)]
    return pd.DataFrame(rows, columns=["site", "year", word])


def is_blank(ax):
    drawn = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    drawn = [points[np.isfinite(points).all(axis=1)] for points in drawn]
    for each in (*ax.images, *ax.collections):
        if each.get_array() is not None:
            drawn.append(each.get_array())
        elif len(each.get_offsets()):
            drawn += [path.vertices for path in each.get_paths()]
    return ax.axison and not (ax.patches or any(np.ma.masked_invalid(x).count() for x in drawn))


STEADY = 'models.a.hypotheses = ["steady"]'
CASES = {
    "only pups": ("decline", STEADY, counts("pups", "ABC")),
    "one site's non-pups": ("decline", STEADY, counts("nonpups", "A")),
    "one trend": ("trends", 'models.a.structure = "hierarchical"', counts("nests", "A")),
    "one series": ("status", "", counts("nests", "A")),
    "one site to survey": ("monitoring", "models.a.plan.budget = 2", counts("nests", "A")),
    "one site at risk": ("viability", 'models.a.scenario = "varying"', counts("pups", "A")),
    "equal counts": (
        "sightability",
        "models.a = {}",
        {"site": "A", "year": 2000, "count": [9] * 4},
    ),
    "a site of zeros": (
        "sightability",
        "models.a = {}",
        {"site": list("AAABBB"), "year": 2000, "count": [0, 0, 0, 20, 25, 14]},
    ),
    "no births": ("natality", 'models.a.heterogeneity = "none"', females(0)),
    "two years of births": ("natality", 'models.a.heterogeneity = "none"', females(1, 2)),
    "a year of no catch": (
        "prey",
        'models.a = { family = "delta-gamma", spatial = false, knots = 0 }',
        hauls(),
    ),
    "two totals": (
        "metapopulation",
        "models.a.scenario = [0, 7]",
        {"region": "A", "year": [2000, 2001], "pups": [90, 100], "pups_sd": 10},
    ),
    "two ages": ("harvest", "", {"age": [1, 2], "catch": [10, 1]}),
}


@pytest.mark.parametrize("case", CASES)
def test_no_figure_is_empty(case, tmp_path, monkeypatch):
    (analysis, models, data), blank, save = CASES[case], [], Figure.savefig

    def inspected(figure, *arguments, **options):
        blank.extend(ax.get_title() or ax.get_ylabel() for ax in figure.axes if is_blank(ax))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", inspected)
    pd.DataFrame(data).to_csv(tmp_path / "data.csv", index=False)
    sampling = LAPLACE * (analysis not in ("harvest", "metapopulation"))
    (tmp_path / "spec.toml").write_text(f'analysis = "{analysis}"\n{sampling}{models}')
    results = sb.run(tmp_path / "spec.toml", tmp_path, data=tmp_path / "data.csv", workers=1)
    print(results)
    page = results.report.read_text(encoding="utf-8")
    text = html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", page))
    assert not re.findall(r"(?i).{0,40}(?:\bnan\b|\binf\b|\( to|to \)|\(SE \)).{0,20}", text)
    assert "unknown" not in str(results) and not blank
    assert "from west" not in text and "innovations" not in text
