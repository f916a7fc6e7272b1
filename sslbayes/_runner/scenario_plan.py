"""A simulator's specification, as checked settings and scenarios. It needs no PyMC."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol

from sslbayes._core.errors import DataError, blamed, unknown
from sslbayes._core.keys import Keys, validated
from sslbayes._core.registry import SIMULATORS
from sslbayes._runner.spec import SimulatorSpec, merged
from sslbayes._shared.scenarios import Groups, Settings, grid, ungrouped


class Format(Protocol):
    """What a simulator's specification may say: its package's `SPEC`."""

    # The one kind of data that it may be given, and the keys of `[settings]`.
    KIND: str
    Options: type[Keys]

    def scenarios(self, values: Mapping[str, Any]) -> dict[str, Settings]:
        """What one `[scenarios.NAME]` table asks for, before its grid. A lone one is named ""."""


def plan(spec: SimulatorSpec) -> tuple[Keys, Groups]:
    """The checked settings, and the scenarios of each `[scenarios.NAME]` table."""
    module, groups = simulator_format(spec), {}
    with blamed("[settings]"):
        options = validated(module.Options, spec.settings)
    for name, table in spec.scenarios.items():
        with blamed(f"Scenario {name!r}"):
            groups[name] = _group(module, name, spec.common, table)
    ungrouped(groups)
    return options, groups


def simulator_format(spec: SimulatorSpec) -> Format:
    if spec.analysis not in SIMULATORS:
        raise unknown("simulator", spec.analysis, SIMULATORS)
    return import_module(f"sslbayes.{spec.analysis}").SPEC


def _group(
    module: Format, name: str, common: Mapping[str, Any], table: Mapping[str, Any]
) -> dict[str, Settings]:
    values = merged(common, table)
    axes = values.pop("grid", {})
    if not isinstance(axes, dict):
        raise DataError("`grid` must be a table of fields, each with a list of values.")
    if both := table.keys() & table.get("grid", {}).keys():
        raise DataError(f"{min(both)!r} has both a value and a list in `grid`.")
    # A table's own value overrides a list in `[common]`.
    axes = {key: each for key, each in axes.items() if key not in table}
    bases = module.scenarios(values)
    return grid({f"{name} {stem}".strip(): each for stem, each in bases.items()}, **axes)
