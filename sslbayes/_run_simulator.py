"""From a simulator's specification to saved results, tables and a report."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from sslbayes import __version__
from sslbayes._analyses import SIMULATORS
from sslbayes._errors import DataError, DataWarning, unknown
from sslbayes._files import atomic
from sslbayes._grid_jobs import Execution, write_netcdf
from sslbayes._inputs import read_inputs
from sslbayes._run import _collected, _write_tables
from sslbayes._scenarios import Groups, Settings, grid, ungrouped
from sslbayes._spec import Keys, SimulatorSpec, validated
from sslbayes.report._page import Section, render


class Simulator(Protocol):
    """What the command line needs of a simulator's module."""

    # The one kind of data that it may be given, and the keys of `[settings]`.
    KIND: str
    Options: type[Keys]

    def scenarios(self, values: Mapping[str, Any]) -> dict[str, Settings]:
        """What one `[scenarios.NAME]` table asks for, before its grid. A lone one is named ""."""

    def run(
        self, groups: Groups, options: Any, data: xr.Dataset | None, execution: Execution
    ) -> tuple[Section, xr.Dataset | None]:
        """The report's content, and the result if anything was simulated."""


def run_simulator(
    spec: SimulatorSpec,
    path: Path,
    out: Path,
    files: Sequence[str],
    flags: Mapping[str, Any],
    workers: int | None,
    say: Callable[[str], None],
) -> list[str]:
    """Run a specification, and give the finding."""
    (options, groups), module = plan(spec), _simulator(spec)
    data = {}
    with _collected(DataWarning) as notes:
        if files or flags or spec.data:
            data = read_inputs(spec.data, [module.KIND], path.parent, files, flags)
        out.mkdir(parents=True, exist_ok=True)
        execution = Execution(workers, out / ".scenarios", say)
        section, result = module.run(groups, options, data.get(module.KIND), execution)
    for note in notes:
        say(f"Note: {note}")
    if result is None:
        (out / "results.nc").unlink(missing_ok=True)  # An earlier run's would be stale.
    else:
        write_netcdf(result, out / "results.nc")
        data["results"] = result
        used = options.model_dump(include=set(result.attrs))
        notes.append(f"Settings: {', '.join(f'{key} {value}' for key, value in used.items())}.")
    _write_tables({f"{k}.csv": t for block in section.blocks for k, t in block.files.items()}, out)
    with atomic(out / "report.html") as partial:
        notes.append(f"sslbayes {__version__}.")
        html = render(spec.title or path.stem, section, {}, data, notes, {})
        partial.write_text(html, encoding="utf-8")
    return list(section.finding)


def plan(spec: SimulatorSpec) -> tuple[Keys, Groups]:
    """The checked settings, and the scenarios of each `[scenarios.NAME]` table."""
    module, groups = _simulator(spec), {}
    try:
        options = validated(module.Options, spec.settings)
    except DataError as error:
        raise DataError(f"[settings]: {error}") from None
    for name, table in spec.scenarios.items():
        try:
            groups[name] = _group(module, name, spec.common, table)
        except DataError as error:
            raise DataError(f"Scenario {name!r}: {error}") from None
    ungrouped(groups)
    return options, groups


def _simulator(spec: SimulatorSpec) -> Simulator:
    if spec.analysis not in SIMULATORS:
        raise unknown("simulator", spec.analysis, SIMULATORS)
    return import_module(SIMULATORS[spec.analysis])  # type: ignore[return-value]


def _group(
    module: Simulator, name: str, common: Mapping[str, Any], table: Mapping[str, Any]
) -> dict[str, Settings]:
    values = _merged(common, table)
    axes = values.pop("grid", {})
    if not isinstance(axes, dict):
        raise DataError("`grid` must be a table of fields, each with a list of values.")
    if both := table.keys() & table.get("grid", {}).keys():
        raise DataError(f"{min(both)!r} has both a value and a list in `grid`.")
    # A table's own value overrides a list in `[common]`.
    axes = {key: each for key, each in axes.items() if key not in table}
    bases = module.scenarios(values)
    return grid({f"{name} {stem}".strip(): each for stem, each in bases.items()}, **axes)


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        deeper = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _merged(under[key], value) if deeper else value
    return merged
