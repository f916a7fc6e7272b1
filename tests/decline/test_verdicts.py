"""The likelihood curves behind the verdicts, and the cautions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from decline_example import example
from scipy import stats
from scipy.special import softmax

import sslbayes as sb
from sslbayes import decline
from sslbayes.decline._curves import CRITICAL, Spread, curve_of
from sslbayes.decline._report import _caveats

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
KNOWN = {"steady": -0.4, "sightability": 0.75, "sightability_concentration": 60}
KNOWN |= {"pup_concentration": 1000}


def curve(prior, estimate):
    """From draws of a posterior whose likelihood is normal, with a standard error of 1."""
    points = np.linspace(*prior.ppf([1e-14, 1 - 1e-9]).clip(-20, 20), 40_000)
    logs = prior.logpdf(points)
    chances = softmax(logs - (points - estimate) ** 2 / 2)
    draws = np.random.default_rng(1).choice(points, 4000, p=chances)
    return curve_of([Spread(draws, points, logs)])


@pytest.mark.parametrize(
    "prior", [stats.norm(0, 10), stats.norm(0, 1), stats.halfnorm(0, 5), stats.lognorm(0.4, 0, 15)]
)
@pytest.mark.parametrize("estimate", [0, 2, 4])
def test_the_evidence_is_the_data_s_own_whatever_the_prior(prior, estimate):
    found = curve(prior, estimate)
    assert found.z == pytest.approx(estimate, abs=0.35)
    assert found.detectable == pytest.approx(3.42, rel=0.15)
    if estimate == 0:
        assert found.contradicted == (prior.median() > 10)


def test_a_prior_that_leaves_the_data_no_say_gives_no_support():
    found = curve(stats.norm(1, 0.05), 0)
    assert abs(found.z) < CRITICAL and found.detectable == np.inf


def test_no_effect_is_told_from_too_little_data(fitted):
    row = decline.verdicts(fitted).loc["H10"]
    assert row["widening"] == 1
    told = [decline.verdicts(fitted, important=x * row["detectable"]) for x in (0.5, 2)]
    assert [table.loc["H10", "ruled_out"] for table in told] == [False, True]
    assert not told[1].loc["H6", "ruled_out"]


def test_steady_is_a_rival_by_default(coast):
    prey = coast[1][["prey_density", "pollock_share"]]
    assert "steady" in sb.inference.priors(decline.build(coast[0], prey))
    assert "steady" not in sb.inference.priors(decline.build(coast[0], prey, preset="paper"))


def test_dropping_one_hypothesis_at_a_time(coast):
    fits = decline.drop_one(*coast, ["H6", "H10", "steady"], preset="paper", workers=1, seed=1)
    table = sb.compare(fits, "aic")
    assert table["parameters"].to_dict() == {"without H10": 2, "together": 3, "without H6": 2}
    assert table.index[-1] == "without H6" and table["weight"].iloc[-1] < 1e-6


def test_cautions_name_the_site_or_year_that_misfits():
    def said(counts):
        idata = sb.fit(decline.build(counts, priors=KNOWN, environment=False), "mle")
        return {each.kind: each.message for each in sb.check(idata).cautions}

    design = example(seed=1, sites=6, truth={})[0]
    sound = decline.simulate_counts(design, None, "steady", values=KNOWN, seed=1)
    assert not said(sound)
    bad_year, drifting, new = (sound.copy(deep=True) for _ in range(3))
    year = int(sound["nonpups"].count("site")[1:].idxmax())
    bad_year["nonpups"].loc[:, year] = (0.8 * sound["nonpups"].loc[:, year]).round()
    assert f"of {year} are" in said(bad_year)["year-misfit"]
    drifting["nonpups"][2] = (sound["nonpups"][2] * np.linspace(1, 0.5, 25)).round()
    assert "at Simulated 03 scatter" in said(drifting)["site-misfit"]
    new["nonpups"][4], new["pups"][4] = [np.nan] * 19 + [0, 0, 0, 10, 30, 60], np.nan
    assert "at Simulated 05 rise" in said(new)["immigration"]


def test_the_report_names_its_assumptions_and_what_is_unexplained(fitted):
    section = decline.ANALYSIS.report({"one": fitted}, None, 1)
    said = " ".join(section.finding)
    assert "Steller sea lion’s: a year's fecundity 0.197" in said
    assert "No effect that matters" in said and "nan" not in said
    assert {"variation", "unexplained"} <= {name for x in section.blocks for name in x.files}
    plt.close("all")


def test_the_report_gives_each_caveat_once_with_its_rows():
    rows = pd.MultiIndex.from_product([["m"], ["H1", "H2", "H3"]], names=["model", "hypothesis"])
    table = pd.DataFrame({"caveats": ["All. Two.", "All.", "All. Two. One."]}, rows)
    assert _caveats(table) == ["For every row: All.", "For H1, H3: Two.", "For H3: One."]
    assert _caveats(table.assign(caveats="")) == []
