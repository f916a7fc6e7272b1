"""Bad input is refused before PyMC, Numba or Matplotlib is imported, which takes seconds."""

import json
import subprocess
import sys
from importlib import import_module

import pytest

import sslbayes as sb
from sslbayes._core import registry
from sslbayes._core.files import bundled
from sslbayes.inference._model.prior_text import _distributions
from sslbayes.inference._model.priors import _parameter_names

COUNTS = "year,count\n2000,31\n2001,28\n2002,35\n2003,30\n"
# For each analysis, a model's table and what is said of it.
MODELS = [
    ("decline", 'hypothesis = ["H1"]', "Did you mean 'hypotheses'"),
    ("decline", 'hypotheses = ["H99"]', "Unknown hypothesis"),
    ("decline", 'hypotheses = ["H1"]\npreset = "papr"', "Did you mean 'paper'"),
    ("metapopulation", "scenario = 12", "a number from 1 to 9"),
    ("monitoring", 'plan = {budget = 3, target = "totl"}', "Did you mean 'total'"),
    ("natality", 'heterogeneity = "mixtur"', "Did you mean 'mixture'"),
    ("prey", 'yearly = "ar"', "Did you mean 'ar1'"),
    ("sightability", 'priors.alpha = "Gamma(2, 1"', "Cannot read the prior"),
    ("sightability", 'priors.sightability = "Betta(alpha=2, beta=1)"', "Did you mean 'Beta'"),
    ("trends", 'priors.sigma_obs = "HalfNormal(sd=1)"', "Unknown HalfNormal parameter 'sd'"),
    ("decline", 'hypotheses = ["H1"]\npriors.H2_hazard = 1', "Did you mean 'H1_hazard'"),
    ("metapopulation", "scenario = [0, 9]\npriors.survival_peek = 1990", "Unknown prior"),
    ("monitoring", "plan.budget = 3\npriors.sigma_ob = 1", "Did you mean 'sigma_obs'"),
    ("natality", 'effects.survival = "ice"\npriors.survival_ic = 0', "mean 'survival_ice'"),
    ("prey", "priors.dispersoin = 1", "Did you mean 'dispersion'"),
    ("viability", "priors.capasity = 900", "Did you mean 'capacity'"),
    ("trends", 'structure = "hierachical"', "Did you mean 'hierarchical'"),
    ("trends", 'nugget = "perhaps"', "nugget"),
    ("viability", 'scenario = ["I", "IV"]', "Unknown scenario 'IV'"),
    ("viability", "life_history.adult_survival = 1.4", "adult_survival"),
    ("viability", "projection.catastrophes = [{probability = 2}]", "probability"),
]
SPECS = [
    *((f'analysis = "{name}"\n[models.a]\n{table}', said) for name, table, said in MODELS),
    ('analysis = "trends"\nsampling.method = "nutz"\nmodels.a = {}', "Did you mean 'nuts'"),
    ('analysis = "trends"\ndata.counts.files = ["absent.csv"]\nmodels.a = {}', "absent.csv"),
    ('analysis = "harvest"\nsettings.run = 3', "Did you mean 'runs'"),
    ('analysis = "foraging"\nscenarios.a.nonsense = 3', "'nonsense'"),
    ('analysis = "assessment"\nsteps.trends.models.a.structur = 1', "Did you mean 'structure'"),
    ('analysis = "status"\nsettings.priors.sigma_ob = 1', "Did you mean 'sigma_obs'"),
    ("analysis = trends", "not a TOML file"),
]
STATUS = [
    (["absent.csv"], "absent.csv"),
    (["bad.csv"], "bad.csv, row 2"),
    (["bad.xlsx"], "bad.xlsx"),
    (["counts.csv", "--window", "1990", "2003"], "within the counts"),
    (["counts.csv", "--generation", "-1"], "A generation must be"),
    (["counts.csv", "--each", "species"], "species"),
    (["counts.csv", "--abundance", "9", "0.1", "--max-growth", "sael", "--recovery-factor", "1"],
     "Did you mean 'seal'"),
]  # fmt: skip
SCRIPT = """
import contextlib, io, json, sys
from sslbayes import cli
for arguments in json.load(sys.stdin):
    sys.argv = ["sslbayes", *arguments]
    with contextlib.redirect_stderr(said := io.StringIO()):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
    heavy = {"pymc", "pytensor", "arviz", "numba", "matplotlib", "scipy.stats"} & set(sys.modules)
    print(json.dumps([code, sorted(heavy), said.getvalue()]))
"""


def test_bad_input_is_refused_before_anything_heavy_is_imported(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    (tmp_path / "bad.csv").write_text("year,count\n2000,-3\n")
    (tmp_path / "bad.xlsx").write_bytes(b"PK\x03\x04 cut short")
    cases = [(["status", *arguments], said) for arguments, said in STATUS]
    for i, (text, said) in enumerate(SPECS):
        (tmp_path / f"{i}.toml").write_text(text)
        cases.append((["run", f"{i}.toml"], said))
    for path in bundled("models").glob("*.toml"):
        cases.append((["run", path.stem, "--data", "absent.csv"], "absent.csv"))
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], input=json.dumps([each for each, _ in cases]),
        cwd=tmp_path, capture_output=True, encoding="utf-8",
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    for (arguments, expected), line in zip(cases, done.stdout.splitlines(), strict=True):
        code, heavy, said = json.loads(line)
        assert (code, heavy) == (2, []) and expected in said, arguments
    assert not (tmp_path / "results").exists()


def test_the_distributions_read_from_pymcs_source_are_those_of_pymc():
    import pymc as pm

    read = _distributions()
    assert read["Normal"] == ["mu", "sigma", "tau"]
    for name, each in vars(pm.distributions).items():
        if isinstance(each, type) and issubclass(each, pm.Distribution):
            assert name in read
            assert not read[name] or read[name] == _parameter_names(name)


def test_the_methods_that_a_specification_may_name_are_those_of_fit():
    assert set(registry.METHODS) == set(sb.inference.METHODS)


@pytest.mark.parametrize("name", ["inference", "status", *registry.FITTED, *registry.SIMULATORS])
def test_every_name_that_a_package_lists_can_be_loaded(name):
    package = import_module(f"sslbayes.{name}")
    assert set(package.__all__) <= set(dir(package))
    assert all(hasattr(package, each) for each in dir(package))
    assert not hasattr(package, "nonsense")
