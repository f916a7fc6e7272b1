"""Cautions, from the fit to the command line and the report."""

import html

import numpy as np
import pandas as pd
import pytest

import sslbayes as sb
from sslbayes.inference import FitWarning, group, set_group

OUTER = [369, 391, 371, 370, 477, 242, 481, 319]


@pytest.fixture(scope="module")
def steady():
    """Counts far steadier than the prior expects."""
    model = sb.sightability.build([400, 404, 391, 409, 396, 412, 388, 401] * 2)
    with pytest.warns(FitWarning, match="passed its checks(?s:.*)Caution: The counts put"):
        return sb.fit(model, "laplace", seed=1)


def test_a_caution_leaves_the_check_passed(steady):
    result = sb.check(steady)
    (conflict,) = (each for each in result.cautions if "concentration" in each.message)
    assert result.ok and conflict.kind == "prior-conflict" and conflict.advice
    with pytest.warns(FitWarning, match="outside its prior"):
        sb.sightability.as_priors(steady)


def test_they_are_saved_and_the_command_prints_them(steady, command, tmp_path, monkeypatch):
    cautions, path = sb.check(steady).cautions, sb.save(steady, tmp_path / "fit.nc")
    monkeypatch.delattr(sb.sightability.ANALYSIS, "cautions")
    assert sb.check(sb.load(path)).cautions == cautions
    status, said = command("check", path)
    assert status == 0 and all(f"Caution: {each}" in said for each in cautions)


def test_they_are_found_for_a_fit_saved_without_them(steady):
    older, posterior = steady.copy(), group(steady, "posterior").copy()
    posterior.attrs = {k: x for k, x in posterior.attrs.items() if k != "cautions"}
    set_group(older, "posterior", posterior)
    assert sb.check(older).cautions == sb.check(steady).cautions


def test_the_finding_carries_them(tmp_path):
    results = sb.run("sightability", tmp_path, sampling={"method": "laplace"}, workers=1)
    (caution,) = sb.check(next(iter(results.fits.values()))).cautions
    assert results.passed and caution.kind == "mostly-prior"
    assert f"Caution: {caution}" in results.finding
    page = html.unescape(results.report.read_text(encoding="utf-8"))
    assert page.index("<h2>Finding") < page.index(caution.message) < page.index("<h2>Checks")


@pytest.mark.filterwarnings("error::sslbayes.inference.FitWarning")
def test_a_model_that_suits_its_counts_has_none():
    model = sb.sightability.build(OUTER, priors={"sightability": 0.75})
    assert sb.check(sb.fit(model, "laplace", seed=1)).cautions == ()


def spec_of(folder, tables):
    """A quick specification, on simulated replicates that vary far more at the last site."""
    rng = np.random.default_rng(0)
    pd.DataFrame(
        {"site": f"s{site}", "year": 2000, "count": round(40 * rng.lognormal(0, sd))}
        for site, sd in enumerate([0.03] * 3 + [0.7])
        for _ in range(6)
    ).to_csv(folder / "replicates.csv", index=False)
    (folder / "spec.toml").write_text(f"""
        analysis = "sightability"
        data.replicates.files = ["replicates.csv"]
        sampling.method = "laplace"
        {tables}
    """)
    return folder / "spec.toml"


def test_a_lone_model_is_not_compared_and_a_misfit_gives_no_priors(tmp_path):
    results = sb.run(spec_of(tmp_path, "models.a.priors.sightability = 0.75"), tmp_path, workers=1)
    page = results.report.read_text(encoding="utf-8")
    assert "Comparison" not in page and "kfold" not in page and "gives no priors" in page
    assert not (tmp_path / "priors.csv").exists()


def test_a_run_refits_what_loo_cannot_score(tmp_path, command, monkeypatch):
    monkeypatch.setattr(sb.sightability.ANALYSIS, "report", lambda *_: sb.extend.Section([], []))
    models = "models = { a.priors.sightability = 0.75, b.priors.sightability = 0.8 }"
    arguments = "run", spec_of(tmp_path, f"{models}\ncomparison.refit = false"), "--workers", 1
    said = command(*arguments, "--out", tmp_path)[1]
    assert "may be unreliable" in said and "--refit" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    said = command(*arguments, "--out", tmp_path, "--refit")[1]
    assert "Reusing" in said and "Refitting 'a'" in said and "unreliable" not in said
    asked = pd.read_csv(tmp_path / "comparison.csv")
    assert "may be unreliable" in command(*arguments, "--out", tmp_path)[1]
    spec_of(tmp_path, models)
    command(*arguments, "--out", tmp_path / "unasked")
    unasked = pd.read_csv(tmp_path / "unasked" / "comparison.csv")
    assert asked.equals(unasked) and not asked["high_k"].any()
    assert "by K-fold deviance" in command(*arguments, "--out", tmp_path, "--kfold", 2)[1]
