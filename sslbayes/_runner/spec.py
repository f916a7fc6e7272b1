"""Specifications: TOML files that say what to fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, model_validator

from sslbayes._core.errors import DataError, blamed, unknown
from sslbayes._core.files import bundled, perhaps_meant
from sslbayes._core.keys import Keys, one_of, validated
from sslbayes._core.registry import METHODS, SIMULATORS
from sslbayes._runner.toml_file import read_table

_Step = TypeVar("_Step", bound="Step")


class Source(Keys):
    """Where one kind of data comes from, and the reader's arguments."""

    files: list[str] = []
    dataset: str | None = None
    stage: str | list[str] | dict[str, str] | None = None
    years: tuple[int, int] | None = None
    sites: list[str] | None = None
    aliases: dict[str, str] | None = None
    season: tuple[str, str] | None = None
    day_first: bool | None = None
    codes: dict[str, str] | None = None
    groups: list[str] | None = None
    first_year: int | None = None
    unsurveyed: list[int] | None = None
    sum_over: str | list[str] | None = None
    repeats: str | None = None
    se: str | None = None
    cv: str | None = None
    where: dict[str, str | int | float | list[str | int | float]] | None = None
    ignore: str | list[str] | None = None
    species: str | list[str] | None = None
    crs: str | int | None = None
    covariates: list[str] | None = None
    columns: dict[str, str] | None = None
    missing: list[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> "Source":
        if self.files and self.dataset:
            raise ValueError("Give `files` or `dataset`, not both.")
        return self


class Sampling(Keys):
    method: Annotated[str, one_of("method", METHODS)] | None = None
    seed: Annotated[int, Field(ge=0)] = 1
    draws: Annotated[int, Field(gt=0, le=1_000_000)] | None = None
    tune: Annotated[int, Field(gt=0, le=1_000_000)] | None = None
    chains: Annotated[int, Field(gt=0, le=1000)] | None = None
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    proposal: Literal["adaptive", "prior"] | None = None
    max_draws: Annotated[int, Field(gt=0)] | None = None


class Comparison(Keys):
    ic: Literal["loo", "waic", "dic", "aic", "aicc", "bic", "kfold", "evidence"] | None = None
    folds: Annotated[int, Field(ge=2)] | None = None
    refit: bool | None = None


class Step(Keys):
    """Models to fit and compare."""

    analysis: str | None = None
    sampling: Sampling = Sampling()
    comparison: Comparison = Comparison()
    priors: dict[str, Any] = {}
    models: Annotated[dict[str, dict[str, Any]], Field(min_length=1, max_length=200)]


class _Head(Keys):
    # Raised when a key changes meaning, so that older files can be migrated.
    format: Literal[1] = 1
    title: str = ""
    data: dict[str, Source] = {}


class Spec(Step, _Head):
    analysis: str


class SimulatorSpec(_Head):
    analysis: str
    settings: dict[str, Any] = {}
    common: dict[str, Any] = {}
    scenarios: dict[str, dict[str, Any]] = {}


class StatusSpec(_Head):
    analysis: Literal["status"]
    sampling: Sampling = Sampling()
    settings: dict[str, Any] = {}


class AssessmentSpec(_Head):
    analysis: Literal["assessment"]
    steps: Annotated[dict[str, Step], Field(min_length=1, max_length=50)]
    links: dict[str, Any] = {}


AnySpec = Spec | SimulatorSpec | StatusSpec | AssessmentSpec


def read_spec(
    name: str | Path | Mapping[str, Any],
    sampling: Mapping[str, Any] | None = None,
    comparison: Mapping[str, Any] | None = None,
) -> tuple[AnySpec, Path]:
    """A specification and its file, from a path, the name of a ready-made one or its keys.

    `sampling` and `comparison` replace keys of its own.
    """
    if isinstance(name, Mapping):
        spec = _checked(name, sampling, comparison)
        return spec, Path(spec.analysis)
    ready = {each.stem: each for each in sorted(bundled("models").glob("*.toml"))}
    path = Path(name) if Path(name).is_file() else ready.get(str(name))
    if path is None:
        absent = f"There is no file {name}.{perhaps_meant(Path(name))}"
        raise DataError(f"{absent} {unknown('specification', str(name), ready)}")
    table = read_table(path)
    with blamed(str(name)):
        return _checked(table, sampling, comparison), path


def _checked(table: Mapping[str, Any], sampling: Any, comparison: Any) -> AnySpec:
    if table.get("analysis") == "status":
        if comparison:
            raise DataError("A status has one model, and no `comparison`.")
        return _of_status(table, sampling)
    if "scenarios" in table or str(table.get("analysis")) in SIMULATORS:
        if sampling or comparison:
            raise DataError(f"A simulator has no `{'sampling' if sampling else 'comparison'}`.")
        return validated(SimulatorSpec, table)
    if "steps" in table or table.get("analysis") == "assessment":
        spec = validated(AssessmentSpec, table)
        steps = {key: _changed(x, sampling, comparison) for key, x in spec.steps.items()}
        return spec.model_copy(update={"steps": steps})
    return _changed(validated(Spec, table), sampling, comparison)


def _of_status(table: Mapping[str, Any], sampling: Mapping[str, Any] | None) -> StatusSpec:
    spec = validated(StatusSpec, table)
    changed = validated(Sampling, spec.sampling.given() | dict(sampling or {}))
    if changed.method == "mle":
        raise DataError("A status is judged over draws, and maximum likelihood has none.")
    return spec.model_copy(update={"sampling": changed})


def with_keys(spec: Any, keys: Mapping[str, Any]) -> Any:
    """With these merged into each model's table: in an assessment, those of its viability step."""
    if isinstance(spec, Step):
        models = {name: merged(table, keys) for name, table in spec.models.items()}
        return spec.model_copy(update={"models": models})
    steps = dict(getattr(spec, "steps", {}))
    if not (found := [k for k, step in steps.items() if (step.analysis or k) == "viability"]):
        raise DataError(f"This specification has no model that takes {', '.join(keys)}.")
    return spec.model_copy(update={"steps": steps | {k: with_keys(steps[k], keys) for k in found}})


def merged(table: Any, keys: Any) -> Any:
    if not (isinstance(table, Mapping) and isinstance(keys, Mapping)):
        return keys
    return {**table, **{name: merged(table.get(name), each) for name, each in keys.items()}}


def _changed(step: _Step, sampling: Any, comparison: Any) -> _Step:
    tables = {
        "sampling": validated(Sampling, step.sampling.given() | dict(sampling or {})),
        "comparison": validated(Comparison, step.comparison.given() | dict(comparison or {})),
    }
    return step.model_copy(update=tables)
