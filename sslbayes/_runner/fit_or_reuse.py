"""Fitting a specification's models, with each fit saved as it finishes and reused after that."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from sslbayes._core import progress
from sslbayes._core.build import BUILD
from sslbayes._core.errors import DataError
from sslbayes._core.files import claimed, safe_stems
from sslbayes._runner.analyses import analysis
from sslbayes._runner.outputs import write_results
from sslbayes._runner.request import Request, Results
from sslbayes._runner.spec import Spec
from sslbayes._runner.variants import (
    build_models,
    comparable,
    criterion,
    list_variants,
    side_by_side,
)
from sslbayes.inference import (
    Fit,
    check,
    client_in_use,
    compare,
    default_cache,
    description_of,
    doubtful_units,
    fit,
    fit_info,
    from_groups,
    group,
    groups,
    kfold,
    load,
    reloo,
    run_jobs,
    save,
    set_group,
    usable_cores,
)
from sslbayes.report import (
    Section,
    cautions_in_words,
    checks_block,
    comparison_block,
    parameters_block,
    ranking,
    sensitivity_blocks,
)

# The attribute of a saved posterior that says what it was fitted from.
_FINGERPRINT = "inputs"
# The refits for each model that a run makes unasked. By a slower method, one.
_REFITS = {"laplace": 4}


def run_models(
    spec: Spec, request: Request, data: dict[str, xr.Dataset], notes: list[str]
) -> Results:
    variants = list_variants(spec, analysis(spec.analysis))
    with request.noting(notes), progress.task("Building the models"):
        models = build_models(spec, variants, data, request.files)
    with claimed(request.out):
        fits, section = analyse(spec, models, request.out, request)
        return write_results(request, spec.title, section, data, notes, fits)


def analyse(
    spec: Spec, models: Mapping[str, Any], folder: Path, request: Request
) -> tuple[dict[str, Fit], Section]:
    """The fits, best first, and all that a report says of them."""
    fits, ic = fit_all(spec, models, folder, request), criterion(spec)
    if spec.comparison.ic is None and all(fit_info(x).method == "sir" for x in fits.values()):
        ic = getattr(analysis(spec.analysis), "AFTER_SIR", ic)
    ranked = not side_by_side(spec)
    compared = fits if ranked else {name: fits[name] for name in comparable(models)}
    if ic == "loo" and (ranked or spec.comparison.refit):
        _refit_doubtful(spec, models, compared, folder, request)
    if ic == "kfold":
        _cross_validate(spec, models, compared, folder, request)
    request.say("Comparing and summarising")
    comparison = compare(compared, ic)
    if ranked:
        fits = {name: fits[name] for name in comparison.index}
    with progress.task("Summarising", total=0):
        own = analysis(spec.analysis).report(fits, comparison, spec.sampling.seed)
    # After the analysis's report, which may have added cautions of its own.
    checks = {name: check(each) for name, each in fits.items()}
    common = [checks_block(checks), comparison_block(comparison, compared)]
    blocks = [
        *([*common, *own.blocks] if ranked else [*own.blocks, *common]),
        *sensitivity_blocks(*next(iter(fits.items()))),
        parameters_block(fits, own.unlisted),
    ]
    cautions = cautions_in_words(checks, own.cautions)
    return fits, Section([*ranking(comparison) * ranked, *own.finding, *cautions], blocks)


def fit_all(
    spec: Spec, models: Mapping[str, Any], folder: Path, request: Request
) -> dict[str, Fit]:
    """A fit of each model, from its file in `folder` if nothing has changed since."""
    paths, marks = _paths(models, folder), {k: _fingerprint(x, spec) for k, x in models.items()}
    fits = {}
    for name in models:
        with suppress(DataError, OSError):
            saved = load(paths[name])
            if group(saved, "posterior").attrs.get(_FINGERPRINT) == marks[name]:
                if spec.comparison.refit is False:  # An earlier run may have refitted.
                    saved = from_groups({x: group(saved, x) for x in groups(saved) if x != "reloo"})
                fits[name] = saved
                request.say(f"Reusing the fit of {name!r}")
    left = [name for name in models if name not in fits]
    if not left:
        return fits
    request.say(f"Fitting {len(left)} of {len(models)} models. A first run compiles too.")
    # Compiled here and cached, so that the workers do not each do it.
    with progress.task("Kernels"):
        analysis(spec.analysis).warm_up()
    # A fit shares its work between threads, which start far sooner than another process.
    cores = usable_cores("workers", request.workers)
    workers = min(max(cores // 2, 1), len(left))
    settings: dict[str, Any] = spec.sampling.model_dump()
    scratch = {name: request.out.resolve() / ".jobs" / marks[name][:32] for name in left}
    if client_in_use() is not None and len(left) > 1:
        # A cluster's workers use their own cores, and may not see this disk.
        scratch = {}
    else:
        settings["cores"] = cores // workers
    jobs = {name: (models[name], scratch.get(name)) for name in left}
    for name, idata in run_jobs(partial(_fit_one, **settings), jobs, workers=workers):
        _mark(idata, "posterior", marks[name])
        fits[name] = load(save(idata, paths[name]))
        if name in scratch:
            shutil.rmtree(scratch[name], ignore_errors=True)
        request.say(f"[{len(fits)}/{len(models)}] {name}: {outcome(idata)}")
    return {name: fits[name] for name in models}


def outcome(idata: Fit) -> str:
    """Whether a fit passed, and if not, why. Its cautions wait for the finding."""
    return str(replace(check(idata), cautions=()))


def _paths(models: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    return {name: folder / f"{stem}.nc" for name, stem in safe_stems(models).items()}


def _fingerprint(model: Any, spec: Spec) -> str:
    """Changes with anything that could change the fit."""
    described = description_of(model)
    data = described.data.drop_attrs().to_dict()
    inputs = [BUILD, spec.analysis, spec.sampling.model_dump(), described.options]
    inputs += [described.priors, data]
    return hashlib.sha256(json.dumps(inputs, default=str).encode()).hexdigest()


def _fit_one(job: tuple[Any, Path | None], **settings: Any) -> Fit:
    model, scratch = job
    with default_cache(scratch):
        return fit(model, **settings)


def _cross_validate(
    spec: Spec, models: Mapping[str, Any], fits: Mapping[str, Fit], folder: Path, request: Request
) -> None:
    folds, paths = spec.comparison.folds, _paths(models, folder)
    for name, idata in fits.items():
        if "kfold" in groups(idata) and group(idata, "kfold").attrs.get(_FINGERPRINT) == str(folds):
            continue
        request.say(f"Cross-validating {name!r}")
        kfold(models[name], idata, folds=folds, seed=spec.sampling.seed)
        _mark(idata, "kfold", str(folds))
        save(idata, paths[name])


def _refit_doubtful(
    spec: Spec, models: Mapping[str, Any], fits: Mapping[str, Fit], folder: Path, request: Request
) -> None:
    """Score exactly the units that LOO cannot, if that is asked for or is cheap."""
    if spec.comparison.refit is False or len(fits) == 1:
        return
    doubtful = {k: doubtful_units(x) for k, x in fits.items() if "reloo" not in groups(x)}
    needed = {name: int(each.sum()) for name, each in doubtful.items() if each.size > 1}
    # A number of refits and not a time, so that the result does not depend on the machine.
    affordable = sum(_REFITS.get(fit_info(each).method, 1) for each in fits.values())
    if not spec.comparison.refit and (
        sum(needed.values()) > affordable or not all(check(each).ok for each in fits.values())
    ):
        return
    for name in filter(needed.get, needed):
        request.say(f"Refitting {name!r} without each unit that LOO cannot score: {needed[name]}")
        save(reloo(models[name], fits[name], seed=spec.sampling.seed), _paths(models, folder)[name])


def _mark(idata: Fit, name: str, fingerprint: str) -> None:
    set_group(idata, name, group(idata, name).assign_attrs({_FINGERPRINT: fingerprint}))
