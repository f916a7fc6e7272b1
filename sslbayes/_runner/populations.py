"""The counts and settings of a status: of one population, or of many. It needs no PyMC."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sslbayes import status
from sslbayes._core.errors import DataError, DataWarning, some
from sslbayes._core.keys import validated
from sslbayes._runner.analyses import format_of
from sslbayes._runner.inputs import read_inputs
from sslbayes._runner.request import Request
from sslbayes._runner.spec import Source, StatusSpec
from sslbayes._runner.variants import require_legible, require_usable
from sslbayes.io import STAGES, MixedRows, species_column, stages_in, values_in

_MAX_POPULATIONS = 5000
_Population = tuple[xr.Dataset, status.Settings]
Populations = dict[str, _Population | DataError]


def read_status(
    spec: StatusSpec, request: Request, notes: list[str]
) -> tuple[status.Settings, xr.Dataset | Populations]:
    """The settings, and the one population's counts or else each population by name."""
    settings, tables = validated(status.Settings, spec.settings), _Tables(spec, request)
    require_legible(settings.priors)
    require_usable(format_of("trends"), {"structure": "hierarchical", "priors": settings.priors})
    unsaid = settings.each is None and tables.paths
    if column := unsaid and species_column(tables.paths, **tables.reading):
        notes.append(f"Assessed each value of {column!r} as a population of its own.")
        request.say(f"Note: {notes[0]}")
        settings = settings.model_copy(update={"each": column})
    if settings.each is not None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return settings, tables.each(settings)
    with request.noting(notes):
        try:
            counts = request.read(spec.data, ["counts"])["counts"]
        except MixedRows as error:
            more = f"If they are separate populations, give --each {error.column!r}."
            raise DataError(f"{error} {more}") from None
        settings = tables.settled(settings, counts, {})
    if (stage := settings.stage or next(iter(stages_in(counts)), None)) in stages_in(counts):
        settings.check(counts.isel(year=counts[stage].notnull().any("site")))
    return settings, counts


class _Tables:
    """The files of counts, to be read whole or for the rows of one population."""

    def __init__(self, spec: StatusSpec, request: Request) -> None:
        self.spec, self.request = spec, request
        source = spec.data.get("counts", Source())
        own = [request.path.parent / Path(each).expanduser() for each in source.files]
        self.paths = [Path(each.removeprefix("counts=")) for each in request.files] or own
        self.reading: dict[str, Any] = source.given() | dict(request.flags)

    def read(self, where: dict[str, str]) -> xr.Dataset:
        request, flags = self.request, dict(self.request.flags)
        if where:
            flags["where"] = self._with(where)["where"]
        sources, folder = self.spec.data, request.path.parent
        return read_inputs(sources, ["counts"], folder, request.files, flags)["counts"]

    def each(self, settings: status.Settings) -> Populations:
        """By name. A fault in one population's rows is that population's alone."""
        column, found = str(settings.each), Populations()
        parts = self._split(column)
        names: Sequence[str] = list(parts) or self._values(column, {})
        if len(names) > _MAX_POPULATIONS:
            raise DataError(f"One run takes up to {_MAX_POPULATIONS:,} populations.")
        for name in names:
            try:
                where = {column: name}
                counts = parts[name] if parts else self.read(where)
                found[name] = counts, self.settled(settings, counts, where)
            except DataError as error:
                found[name] = error
        return found

    def settled(
        self, settings: status.Settings, counts: xr.Dataset, where: dict[str, str]
    ) -> status.Settings:
        """With the stage that the reader was told of, and the generation from its column."""
        changes: dict[str, Any] = {}
        stage = self.reading.get("stage")
        if settings.stage is None and stage in STAGES and stage in stages_in(counts):
            changes["stage"] = stage
        if isinstance(header := settings.generation, str):
            values = [each for each in self._values(header, where) if each]
            if len(values) > 1:
                raise DataError(f"The column {header!r} has several generations: {some(values)}.")
            changes["generation"] = values[0].replace(",", ".") if values else None
        return validated(status.Settings, settings.given() | changes)

    def _split(self, column: str) -> dict[str, xr.Dataset]:
        """By site or region, which need not be a column. Nothing if rows must be read apart."""
        if (kind := column.casefold()) not in ("site", "region"):
            return {}
        try:
            counts = self.read({})
        except DataError as error:
            try:
                self._values(column, {})
            except DataError:
                raise error from None
            return {}
        if kind not in counts.coords:
            raise DataError(f"The counts have no {kind}.")
        labels = counts[kind].to_series().fillna("").replace("", f"No {kind}").astype(str)
        return {name: counts.isel(site=(labels == name).to_numpy()) for name in labels.unique()}

    def _values(self, column: str, where: dict[str, str]) -> list[str]:
        if not self.paths:
            raise DataError(f"A bundled data set has no column {column!r}.")
        return values_in(self.paths, column, **self._with(where))

    def _with(self, where: dict[str, str]) -> dict[str, Any]:
        return self.reading | {"where": dict(self.reading.get("where") or {}) | where}
