import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from decline_example import example

import sslbayes as sb
from sslbayes._core.files import bundled
from sslbayes._core.registry import SIMULATORS
from sslbayes._runner.analyses import analysis, format_of
from sslbayes._runner.assessment import steps as _steps
from sslbayes._runner.inputs import read_inputs
from sslbayes._runner.scenario_plan import plan
from sslbayes._runner.spec import read_spec
from sslbayes._runner.variants import list_variants, require_usable
from sslbayes.io._tidy import long_table

SPEC = """
analysis = "decline"
title = "<script>alert(1)</script>"
data.counts.files = ["counts.csv"]
data.covariates.files = ["covariates.csv"]
sampling = { method = "laplace", seed = 2 }
priors = { sightability = 0.75, sightability_concentration = 60, pup_concentration = 1000 }
models."../=pollock".environment = false
models."../=pollock".hypotheses = ["H6"]
models.steady.environment = false
models.steady.hypotheses = ["steady"]
"""
READY_MADE = sorted(path.stem for path in bundled("models").glob("*.toml"))


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder with simulated data and a specification."""
    counts, covariates = example(seed=3, sites=4, truth={"H6": 0.25})
    names = ["=1+1", "$a^$ <b>", "Île", "Fourth"]
    for kind, data in (("counts", counts), ("covariates", covariates)):
        sb.io.write_csv(long_table(data.assign_coords(site=names)), tmp_path / f"{kind}.csv")
    (tmp_path / "spec.toml").write_text(SPEC)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_run_reports_reuses_and_refits(command, project):
    status, said = command("run", "spec.toml", "--out", "out")
    assert status == 0
    assert "“../=pollock” predicts best" in said
    page = Path("out/report.html").read_text(encoding="utf-8")
    order = ["Finding", "Checks", "Comparison", "Fits over counts", "Effect curves", "Missing prod"]
    assert sorted(order, key=lambda title: page.index(f"<h2>{title}")) == order
    assert "<script>" not in page
    assert 'src="http' not in page
    assert "'=1+1" in Path("out/abundance.csv").read_text(encoding="utf-8")
    assert pd.read_csv("out/verdicts.csv")["supported"].all()
    assert sorted(path.name for path in project.rglob("*.nc")) == ["pollock.nc", "steady.nc"]

    assert command("check", "out/steady.nc")[0] == 0
    status, table = command("sensitivity", "out/steady.nc")
    assert (status, table.splitlines()[1].split(",")[0]) == (0, "steady")
    status, table = command("compare", "out/steady.nc", "out/pollock.nc", "--ic", "waic")
    assert (status, table.splitlines()[1].split(",")[0]) == (0, "pollock")

    # Only the first model uses the covariate that changes.
    covariates = pd.read_csv("covariates.csv")
    covariates.assign(pollock_share=covariates["pollock_share"] / 2).to_csv("covariates.csv")
    status, said = command("run", "spec.toml", "--out", "out")
    assert "Reusing the fit of 'steady'" in said
    assert "Fitting 1 of 2" in said


def test_a_failed_check_opens_the_report(command, project):
    Path("spec.toml").write_text(SPEC.replace("seed = 2", "draws = 50"))
    assert command("run", "spec.toml")[0] == 3
    page = Path("results/spec/report.html").read_text(encoding="utf-8")
    assert page.index("Do not rely") < page.index("<h2>Finding")
    assert command("check", "results/spec/steady.nc")[0] == 3


def test_maximum_likelihood_alone_and_together_with_kfold(command, project):
    text = SPEC.replace("laplace", "mle").replace('["H6"]', '["H6", "H8"]')
    text += 'models."../=pollock".alone = true\ncomparison = { ic = "kfold", folds = 2 }'
    Path("spec.toml").write_text(text)
    Path("out").mkdir()
    for name, content in {".tables": "verdicts.csv", "verdicts.csv": "", "mine.csv": ""}.items():
        Path("out", name).write_text(content)
    assert command("run", "spec.toml", "--out", "out", "--workers", 4)[0] == 0
    assert (Path("out/verdicts.csv").exists(), Path("out/mine.csv").exists()) == (False, True)
    ranked = list(pd.read_csv("out/comparison.csv")["model"])
    assert ranked.index("../=pollock: H6 alone") < ranked.index("../=pollock: H8 alone")


def test_simulated_data_are_labelled_at_the_top(command, project):
    text = SPEC.replace('files = ["counts.csv"]', 'dataset = "simulated_counts"')
    text = text.replace('files = ["covariates.csv"]', 'dataset = "simulated_covariates"')
    Path("spec.toml").write_text(text.replace("laplace", "mle"))
    assert command("run", "spec.toml", "--site", "Simulated 02", "--out", "out")[0] == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.index("are simulated") < page.index("<h2>Finding")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sampling", "samplng", "Did you mean 'sampling'"),
        ("seed", "sead", "sampling: Unknown key 'sead'. Did you mean 'seed'"),
        ("seed = 2", "draws = -1", "sampling.draws"),
        ("steady.hypotheses", "steady.hypothesis", "Did you mean 'hypotheses'"),
        ('"decline"', '"declin"', "Did you mean 'decline'"),
        ('"H6"', '{ name = "H6", covariate = "ice" }', "needs the covariate 'ice'"),
        ("data.covariates", "data.covariate", "Did you mean 'covariates'"),
        ("title =", "title", "not a TOML file"),
        ("title =", 'comparison.ic = "aic"\ntitle =', "does not suit"),
        ("counts.csv", "absent.csv", "absent.csv"),
        ("steady.environment = false", 'steady.start = "flat"', "cannot be compared"),
        ("laplace", "laplac", "Did you mean 'laplace'"),
    ],
)
def test_a_bad_specification(command, project, old, new, message):
    Path("spec.toml").write_text(SPEC.replace(old, new))
    status, said = command("run", "spec.toml")
    assert status == 2
    assert message in said


@pytest.mark.parametrize("verb", [("run", "decline", "--data"), ("read", "counts")])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,year,pups\nA,2000,-3\n", "bad.csv, row 2, column 'pups'"),
        ("site,year,pups\nA,2000,lots\n", "bad.csv, row 2, column 'pups'"),
        ("site,year,pups\nA,2000,1e15\n", "bad.csv, row 2, column 'pups'"),
        ("site,pups\nA,3\n", "'year'"),
        ("site,year,wind\nA,2000,3\n", "--column count=NAME"),
        ("", "bad.csv: the file is empty"),
    ],
)
def test_bad_counts(command, project, verb, text, message):
    Path("bad.csv").write_text(text)
    status, said = command(*verb, "bad.csv")
    assert status == 2
    assert message in said


def test_a_users_counts_never_meet_an_examples_covariates(command, project):
    status, said = command("run", "decline-prey", "--data", "counts.csv")
    assert status == 2
    assert "needs the covariate 'prey_density'" in said


def test_counts_under_an_unknown_header_are_not_ignored(command, project):
    Path("more.csv").write_text("site,year,Live pups\nFourth,1990,3\n")
    status, said = command("run", "decline", "--data", "counts.csv", "--data", "more.csv")
    assert status == 2
    assert "--column pups=HEADER" in said


def test_odd_models_and_a_missed_trend_are_said_plainly(command, project):
    rows = [f"{site},{2000 + t},{round(200 * 1.08**t)}" for site in "AB" for t in range(15)]
    Path("growing.csv").write_text("\n".join(["site,year,nonpups", *rows]))
    Path("spec.toml").write_text("""
        analysis = "decline"
        sampling.method = "laplace"
        priors.sightability = 0.7
        models.none = { hypotheses = [], environment = false }
        models.fixed.environment = false
        models.fixed.hypotheses = [{ name = "region", rate = "survival" }]
        models.fixed.priors.region = 0.1
        models.places = { hypotheses = [{ name = "steady", by = "region" }], optional = true }
    """)
    status, said = command("run", "spec.toml", "--data", "growing.csv")
    assert status == 0
    for phrase in (
        "Left out an optional",
        "by +8.0% a year",
        "misses the trend",
        "no overall decline to explain",
        "Fixed in advance",
    ):
        assert phrase in said


def test_files_are_sorted_by_kind(project):
    Path("trawl.csv").write_text("year,lat,lon,depth,pollock\n1990,55,-160,100,3\n")
    files = ["trawl.csv", "covariates.csv", "counts=counts.csv"]
    data = read_inputs({}, analysis("decline").KINDS, project, files, {"years": (1980, 1990)})
    assert (data["hauls"].sizes["haul"], data["counts"].sizes["year"]) == (1, 11)
    assert "fishing" in data["covariates"]


def test_the_version(command):
    assert command("--version") == (0, f"sslbayes {sb.__version__}\n")


def test_help_and_read_do_not_import_pymc(project):
    for arguments in (["--help"], ["read", "counts", "counts.csv"]):
        command = [sys.executable, "-X", "importtime", "-m", "sslbayes", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "typer" in done.stderr
        assert "pymc" not in done.stderr


@pytest.mark.parametrize("name", [*READY_MADE, Path(__file__).with_name("format-1.toml")])
def test_specifications_build(name):
    spec, path = read_spec(name)
    if spec.analysis in SIMULATORS:
        assert all(plan(spec)[1].values())
        return
    if spec.analysis == "status":
        counts = read_inputs(spec.data, ["counts"], path.parent, [], {})["counts"]
        sb.status.Settings(**spec.settings).check(counts)
        return
    if spec.analysis == "assessment":
        data = read_inputs(spec.data, _steps.KINDS, path.parent, [], {})
        steps = _steps.plan(spec)[0]
        assert all(_steps.models_of(k, x, data) for k, x in steps.items() if k != "decline")
        return
    module = analysis(spec.analysis)
    data = read_inputs(spec.data, module.KINDS, path.parent, [], {})
    for options in list_variants(spec, module).values():
        model = module.build(data, options)
        assert model.observed_RVs
        priors = {name: each.to_dict() for name, each in sb.inference.priors(model).items()}
        require_usable(format_of(spec.analysis), options | {"priors": priors})


@pytest.mark.validate
def test_the_prey_hypotheses_on_real_surveys(command, tmp_path, shared):
    files = [shared / "data/counts/rookeries32.csv", shared / "data/trawl/hauls.csv"]
    arguments = ["--data", files[0], "--data", files[1], "--years", 1978, 2002, "--out", tmp_path]
    assert command("run", "decline-prey", *arguments)[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.DataFrame({"site": []})}, "takes a path"),
        ({"sampling": "laplace"}, "must be a dict"),
        ({"sampling": {"draw": 3}}, "Did you mean 'draws'"),
        ({"reading": {"yeers": (1, 2)}}, "Did you mean 'years'"),
    ],
)
def test_bad_arguments_from_a_script(project, options, message):
    with pytest.raises(sb.DataError, match=message):
        sb.run("decline", **options)
