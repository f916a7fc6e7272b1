"""From a specification and its data to models that can be compared.

Only building the models imports PyMC.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from sslbayes import inference
from sslbayes._core.errors import DataError, DataWarning, blamed, unknown
from sslbayes._runner.analyses import Analysis, Format, analysis
from sslbayes._runner.spec import Spec


def build_models(
    spec: Spec, variants: Mapping[str, Any], data: Mapping[str, Any], files: Sequence[str]
) -> dict[str, Any]:
    """A PyMC model for each variant. Whatever can be refused before fitting is refused here."""
    models = _build_all(spec, analysis(spec.analysis), variants, data)
    if not side_by_side(spec):
        _require_comparable(models)
    _require_used(data, models, files)
    return models


def list_variants(spec: Spec, module: Format) -> dict[str, dict[str, Any]]:
    variants: dict[str, dict[str, Any]] = {}
    for name, table in spec.models.items():
        with blamed(f"Model {name!r}"):
            if not isinstance(table.get("priors", {}), dict):
                raise DataError("`priors` must be a table of names and priors.")
            if not isinstance(table.get("optional", False), bool):
                raise DataError("`optional` must be true or false.")
            own = {k: value for k, value in table.items() if k != "optional"}
            priors = spec.priors | own.get("priors", {})
            more = module.variants(name, own | {"priors": priors})
            require_legible(priors)
            # An optional model that lacks a prior is left out, when it is built.
            for options in () if table.get("optional") else more.values():
                require_usable(module, options)
            if twice := variants.keys() & more.keys():
                raise DataError(f"The name {twice.pop()!r} is used twice.")
        variants |= more
    return variants


def require_legible(priors: Mapping[str, Any] | None) -> None:
    for name, prior in (priors or {}).items():
        if isinstance(prior, str | Mapping | list):
            with blamed(f"Prior for {name!r}"):
                inference.prior_fields(prior)


def require_usable(module: Format, options: Mapping[str, Any]) -> None:
    """Refuse a prior that would be wrong for any data. The builder checks the rest."""
    known = module.prior_names(options) if hasattr(module, "prior_names") else ["*"]
    stems = tuple(each.removesuffix("*") for each in known if each.endswith("*"))
    for name, prior in (options.get("priors") or {}).items():
        if name not in known and not str(name).startswith(stems):
            raise unknown("prior", name, dict.fromkeys(known))
        if isinstance(prior, str | Mapping):
            with blamed(f"Prior for {name!r}"):
                inference.require_distribution(inference.prior_fields(prior))


def _build_all(
    spec: Spec, module: Analysis, variants: Mapping[str, Any], data: Mapping[str, Any]
) -> dict[str, Any]:
    """The models, less any optional one that these data cannot support."""
    models = {}
    for name, options in variants.items():
        try:
            with blamed(f"Model {name!r}"):
                models[name] = module.build(data, options)
        except DataError as error:
            if not spec.models.get(name, {}).get("optional"):
                raise
            warnings.warn(f"Left out an optional model. {error}", DataWarning, stacklevel=1)
    if not models:
        raise DataError("No model suits these data. Remove `optional` from one to see why.")
    return models


def criterion(spec: Spec) -> str:
    """It can be settled before fitting, so that a mismatch costs no time."""
    by_maximum, ic = spec.sampling.method == "mle", spec.comparison.ic
    if ic == "evidence" and spec.sampling.method not in (None, "sir"):
        raise DataError("The criterion 'evidence' needs the method 'sir'.")
    if ic not in (None, "kfold") and by_maximum != (ic in ("aic", "aicc", "bic")):
        raise DataError(
            f"The criterion {ic!r} does not suit the method {spec.sampling.method!r}. AIC, AICc "
            "and BIC need 'mle'; LOO, WAIC and DIC need a posterior."
        )
    return ic or ("aic" if by_maximum else "loo")


def side_by_side(spec: Spec) -> bool:
    """Whether the models keep their order, and are compared only in passing."""
    return getattr(analysis(spec.analysis), "SIDE_BY_SIDE", False)


def comparable(models: Mapping[str, Any]) -> list[str]:
    """The largest set of models that can be compared."""
    marks = {
        k: (inference.description_of(x).scale, inference.observed_data(x))
        for k, x in models.items()
    }
    sets = (
        [name for name, other in marks.items() if other[0] == scale and other[1].equals(seen)]
        for scale, seen in marks.values()
    )
    return max(sets, key=len)


def _require_comparable(models: Mapping[str, Any]) -> None:
    """`compare` would refuse too, but only after the fits."""
    (first, one), *others = models.items()
    for name, other in others:
        scales = inference.description_of(one).scale, inference.description_of(other).scale
        if scales[0] != scales[1]:
            raise DataError(
                f"{first!r} and {name!r} cannot be compared. One is a likelihood of {scales[0]}, "
                f"the other of {scales[1]}. Make them alike, or run them separately."
            )
        if not inference.observed_data(one).equals(inference.observed_data(other)):
            raise DataError(
                f"{first!r} and {name!r} cannot be compared: their observations differ."
            )


def _require_used(data: Mapping[str, Any], models: Mapping[str, Any], files: Sequence[str]) -> None:
    """A file of counts with an unknown header passes for covariates, and would be ignored."""
    from sslbayes.io import key  # A bad key need not wait for pandas.

    if not files or "covariates" not in data or any(f.startswith("covariates=") for f in files):
        return
    used = {key(name) for model in models.values() for name in inference.description_of(model).data}
    if not used & {key(name) for name in data["covariates"]}:
        raise DataError(
            f"No model uses the columns {', '.join(data['covariates'])}, which were taken for "
            f"covariates. {data['covariates'].attrs['credit']} If they are counts, say so with "
            "--column pups=HEADER or --column nonpups=HEADER. Otherwise leave the file out."
        )
