"""From a specification to saved fits, tables and a report."""

import hashlib
import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from sslbayes import __version__
from sslbayes._analyses import analysis
from sslbayes._errors import DataError, DataWarning
from sslbayes._files import atomic
from sslbayes._inputs import read_inputs
from sslbayes._spec import Spec, read_spec
from sslbayes._variants import build_models, list_variants
from sslbayes.inference import (
    Fit,
    FitWarning,
    check,
    compare,
    fit,
    group,
    groups,
    kfold,
    load,
    run_jobs,
    save,
    set_group,
)
from sslbayes.inference._describe import description_of
from sslbayes.inference._jobs import default_cores, usable_cores
from sslbayes.io import write_csv
from sslbayes.report._page import Section, render
from sslbayes.report._sections import checks_block, comparison_block, parameters_block, ranking

# The attribute of a saved posterior that says what it was fitted from.
_FINGERPRINT = "inputs"


def run(
    name: str,
    out: Path,
    files: Sequence[str],
    flags: Mapping[str, Any],
    workers: int | None,
    say: Callable[[str], None],
) -> tuple[list[str], bool]:
    """Run a specification. Give the finding, and whether every fit passed its checks."""
    spec, path = read_spec(name)
    if not isinstance(spec, Spec):
        from sslbayes._run_simulator import run_simulator  # It imports this module.

        return run_simulator(spec, path, out, files, flags, workers, say), True
    module = analysis(spec.analysis)
    ic = _criterion(spec)
    variants = list_variants(spec, module)
    with _collected(DataWarning) as notes:
        data = read_inputs(spec.data, module.KINDS, path.parent, files, flags)
        models = build_models(spec, variants, data, files)
    for kind, each in data.items():
        say(f"{kind.replace('_', ' ').capitalize()}: {each.attrs['credit']}")
    for note in notes:
        say(f"Note: {note}")
    with atomic(out / ".writable") as probe:  # Find out now, not after the fits.
        probe.touch()
    (out / ".writable").unlink()

    # The report gives every warning about a fit its own place.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        paths = _file_names(models, out.resolve())  # A worker may be in another folder.
        fits = _fit_all(spec, models, paths, usable_cores("workers", workers), say)
        if ic == "kfold":
            _cross_validate(spec, models, fits, paths, workers, say)
        say("Writing the report")
        comparison = compare(fits, ic)
        fits = {label: fits[label] for label in comparison.index}
        with default_cores(usable_cores("workers", workers)):
            own = module.report(fits, comparison, spec.sampling.seed)
    checks = {label: check(each) for label, each in fits.items()}
    finding = [*ranking(comparison), *own.finding]
    blocks = [checks_block(checks), comparison_block(comparison), *own.blocks]
    page = Section(finding, [*blocks, parameters_block(fits, own.unlisted)])
    _write_tables({f"{k}.csv": t for block in page.blocks for k, t in block.files.items()}, out)
    with atomic(out / "report.html") as partial_report:
        html = render(spec.title or path.stem, page, checks, data, notes, fits)
        partial_report.write_text(html, encoding="utf-8")
    failures = [f"{label}: {result}" for label, result in checks.items() if not result.ok]
    return [*failures, *finding], not failures


def _criterion(spec: Spec) -> str:
    """Settled before fitting, so that a mismatch costs no time."""
    by_maximum, ic = spec.sampling.method == "mle", spec.comparison.ic
    if ic not in (None, "kfold") and by_maximum != (ic in ("aic", "aicc", "bic")):
        raise DataError(
            f"The criterion {ic!r} does not suit the method {spec.sampling.method!r}. AIC, AICc "
            "and BIC need 'mle'; LOO, WAIC and DIC need a posterior."
        )
    return ic or ("aic" if by_maximum else "loo")


def _write_tables(tables: Mapping[str, Any], out: Path) -> None:
    """Tables that an earlier run wrote and this one does not would be stale, so they go."""
    listing = out / ".tables"
    earlier = listing.read_text().split() if listing.is_file() else []
    for name, table in tables.items():
        write_csv(table, out / name)
    for path in out.glob("*.csv"):
        if path.name in earlier and path.name not in tables:
            path.unlink()
    listing.write_text("\n".join(tables))


@contextmanager
def _collected(category: type[Warning]) -> Iterator[list[str]]:
    """Gather the distinct lines of such warnings, in place of showing them."""
    lines: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        yield lines
    texts = [str(each.message) for each in caught if issubclass(each.category, category)]
    lines += dict.fromkeys("\n".join(texts).splitlines())


def _file_names(names: Mapping[str, Any], out: Path) -> dict[str, Path]:
    """Safe on any file system, and distinct even where case is ignored."""
    paths: dict[str, Path] = {}
    for name in names:
        stem = re.sub(r"[\W_]+", "-", name.casefold()).strip("-")[:60] or "model"
        if out / f"{stem}.nc" in paths.values():
            stem += f"-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        paths[name] = out / f"{stem}.nc"
    return paths


def _fingerprint(model: Any, spec: Spec) -> str:
    """Changes with anything that could change the fit."""
    described = description_of(model)
    data = described.data.drop_attrs().to_dict()
    inputs = [__version__, spec.sampling.model_dump(), described.options, described.priors, data]
    return hashlib.sha256(json.dumps(inputs, default=str).encode()).hexdigest()


def _fit_all(
    spec: Spec,
    models: Mapping[str, Any],
    paths: Mapping[str, Path],
    cores: int,
    say: Callable[[str], None],
) -> dict[str, Fit]:
    fits, jobs = {}, {}
    for name, model in models.items():
        with suppress(DataError, OSError):
            saved = load(paths[name])
            if group(saved, "posterior").attrs.get(_FINGERPRINT) == _fingerprint(model, spec):
                fits[name] = saved
                say(f"Reusing the fit of {name!r}")
                continue
        jobs[name] = (model, _fingerprint(model, spec), paths[name])
    if not jobs:
        return fits
    say(f"Fitting {len(jobs)} of {len(models)} models. A first run compiles too.")
    # Compiled here and cached, so that the workers do not each do it.
    analysis(spec.analysis).warm_up()
    # A fit shares its work between threads, which start far sooner than another process.
    workers = min(max(cores // 2, 1), len(jobs))
    settings: dict[str, Any] = spec.sampling.model_dump() | {
        "cores": cores // workers,
        "progress": workers == 1 and sys.stderr.isatty(),
    }
    for name, _ in run_jobs(partial(_fit_one, **settings), jobs, workers=workers):
        fits[name] = load(paths[name])
        say(f"[{len(fits)}/{len(models)}] {name}: {str(check(fits[name])).splitlines()[0]}")
    return {name: fits[name] for name in models}


def _fit_one(job: tuple[Any, str, Path], **settings: Any) -> None:
    model, fingerprint, path = job
    idata = fit(model, **settings)
    _note(idata, "posterior", fingerprint)
    save(idata, path)


def _cross_validate(
    spec: Spec,
    models: Mapping[str, Any],
    fits: Mapping[str, Fit],
    paths: Mapping[str, Path],
    workers: int | None,
    say: Callable[[str], None],
) -> None:
    folds = spec.comparison.folds
    for name, idata in fits.items():
        if "kfold" in groups(idata) and group(idata, "kfold").attrs.get(_FINGERPRINT) == str(folds):
            continue
        say(f"Cross-validating {name!r}")
        kfold(models[name], idata, folds=folds, seed=spec.sampling.seed, workers=workers)
        _note(idata, "kfold", str(folds))
        save(idata, paths[name])


def _note(idata: Fit, name: str, fingerprint: str) -> None:
    set_group(idata, name, group(idata, name).assign_attrs({_FINGERPRINT: fingerprint}))
