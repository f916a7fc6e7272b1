import json

import cloudpickle
import numpy as np
import pymc as pm
import pytest

from sslbayes import DataError
from sslbayes.inference import Prior, describe, merge_priors, priors


@pytest.mark.parametrize(
    "prior",
    [
        Prior("HalfNormal", sigma=1),
        Prior("TruncatedNormal", sigma=2, mu=-1.5, lower=-3, upper=np.inf),
        Prior("Dirichlet", a=np.ones(3)),
        Prior("Flat"),
        Prior.parse(0.5),
    ],
)
def test_every_form_reads_back(prior):
    forms = [prior, repr(prior), json.loads(json.dumps(prior.to_dict()))]
    assert {Prior.parse(form) for form in forms} == {prior}


def test_frozen():
    with pytest.raises(AttributeError):
        Prior("HalfNormal", sigma=1).dist = "Normal"


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("Halfnormal(sigma=1)", "Did you mean 'HalfNormal'"),
        ("Normal(sigm=1)", "Did you mean 'sigma'"),
        ("Normal(0, 1)", "Name each parameter"),
        ("Normal(mu=abs(1))", "Cannot read"),
        ("Normal(mu='a')", "must be a number"),
        ("Gamma(alpha=1)", "incomplete"),
        ({"sigma": 1}, "Cannot read"),
        ("", "Cannot read"),
        (True, "Cannot read"),
        (np.nan, "must be a number"),
        (np.inf, "finite"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(DataError, match=message):
        Prior.parse(prior)


def test_create_with_dims():
    with pm.Model(coords={"site": list("abc")}) as model:
        Prior("Normal", mu=[1, 2, 3]).create("free", "site")
        Prior.parse(4).create("held", "site")
    assert [rv.name for rv in model.free_RVs] == ["free"]
    assert model["held"].eval(mode="FAST_COMPILE").tolist() == [4, 4, 4]


def test_merge():
    defaults = {"survival": Prior("Beta", alpha=2, beta=2), "effect": "HalfNormal(sigma=1)"}
    assert merge_priors(defaults, {"effect": 0}) == {
        "survival": defaults["survival"],
        "effect": Prior("Fixed", value=0),
    }
    with pytest.raises(DataError, match="Did you mean 'survival'"):
        merge_priors(defaults, {"survivl": 1})
    with pytest.raises(DataError, match="Prior for 'effect'"):
        merge_priors(defaults, {"effect": "wide"})


def test_listed_for_a_pickled_model_and_its_fit(sites, fits):
    model = cloudpickle.loads(cloudpickle.dumps(sites.build()))
    assert priors(model) == priors(fits["mle"])
    assert str(priors(model)) == "{'mean': Normal(mu=0, sigma=2), 'sd': Fixed(value=1)}"


@pytest.mark.parametrize("wrong", [{"unit": "sight"}, {"options": {"f": len}}, {"n_obs": 1.5}])
def test_bad_description(sites, wrong):
    with pytest.raises(DataError):
        describe(sites.build(), analysis="sites", **wrong)
