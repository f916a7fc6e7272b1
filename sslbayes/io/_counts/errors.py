"""The standard errors of counts, from a column or from a matching table."""

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core.errors import DataError, some
from sslbayes.io._counts.series import error_kind
from sslbayes.io._stages import stages_in
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables.notes import flag, option
from sslbayes.io._tables.table import Table
from sslbayes.io._tables.vocabulary import text, words


def in_table(table: Table, column: int | None) -> dict[str, np.ndarray]:
    """A column of errors under its kind, "se" or "cv", or nothing."""
    if column is None:
        return {}
    kind = next((x for x in ("se", "cv") if column in table.chosen(x)), None)
    kind = kind or error_kind(table.header[column])
    signed = [isinstance(each, str) and each.endswith("%") for each in table.cells[column]]
    if kind == "cv" and any(signed):
        pairs = zip(table.cells[column], signed, strict=True)
        table.cells[column] = [text(each)[:-1].strip() if sign else each for each, sign in pairs]
    mark = _cells.shared_mark(table, range(len(table.header))) or (
        "." if table.delimiter != ";" else None
    )
    values = _cells.numbers(table, column, 0, mark=mark)
    return {kind: np.where(signed, values / 100, values)}


def on_one_scale(records: pd.DataFrame, table: Table, column: int | None) -> pd.DataFrame:
    """`records` with `se` on the counts' scale, and with any `cv` as a fraction."""
    label = "" if column is None else table.header[column]
    errors = {each: records[each].to_numpy() for each in ("se", "cv") if each in records}
    return records.assign(
        **_settled(records["count"].to_numpy(), errors, label, table.name, table.notes)
    )


def _settled(
    counts: np.ndarray, errors: dict[str, np.ndarray], label: str, name: str, notes: list[str]
) -> dict[str, np.ndarray]:
    errors = {kind: np.where(np.isnan(counts), np.nan, each) for kind, each in errors.items()}
    if "se" in errors and (known := (errors["se"] > 0) & (counts > 0)).any():
        se = errors["se"][known]
        # No survey is good to a part in 200, but the SE of a logarithm is often so small.
        if words(label) & {"log", "ln"} or (se.max() < 2 and np.median(se / counts[known]) < 0.005):
            notes.append(f"{name}: the errors are on the log scale, so they are read as CVs.")
            errors = {"cv": errors["se"]}
        elif se.max() < 1 and np.median(se / counts[known]) < 0.03:
            how = f"columns= ({flag('column', f'cv={label}')})" if label else option("cv")
            notes.append(f"{name}: if the errors are on the log scale, give them with {how}.")
    if "cv" not in errors:
        return errors
    cv = errors["cv"]
    percent = "%" in label or words(label) & {"percent", "pct"}
    if (cv > 0).any() and np.median(cv[cv > 0]) > (1 if percent else 3):
        notes.append(f"{name}: read the CVs as percentages.")
        cv = cv / 100
    se = errors.get("se", cv * counts)
    return {"se": np.where(np.isnan(se), cv * counts, se), "cv": cv}


def with_errors(
    counts: xr.Dataset, errors: xr.DataArray, kind: str, name: str, bases: set[float],
    notes: list[str],
) -> xr.Dataset:  # fmt: skip
    """`counts` with the errors, of this `kind`, that the table `name` has for them.

    `bases` are those of the logarithms that the counts were given as, with 0 for plain counts.
    """
    if len(stages := stages_in(counts)) > 1:
        raise DataError(f"{name}: errors are for one stage, and there are pups and non-pups.")
    own = {each.casefold(): each for each in counts["site"].values.tolist()}
    theirs = [own.get(each.casefold(), each) for each in errors["site"].values.tolist()]
    if len(own) == len(theirs) == 1:
        theirs = list(own.values())
    values = counts[stages[0]]
    given = errors.assign_coords(site=theirs).reindex_like(values).to_numpy()
    counted = values.notnull().to_numpy()
    if np.isnan(given[counted]).all():
        raise DataError(f"{name}: has no site and year of the counts. Its sites: {some(theirs)}.")
    if lacking := int(np.isnan(given[counted]).sum()):
        notes.append(f"{name}: has no error for {lacking:,} counts.")
    if kind == "se" and any(bases) and np.nanmax(given[counted]) < 2:
        if len(bases) > 1:
            raise DataError(
                f"{name}: the counts' tables are not all on one scale, as errors must be."
            )
        notes.append(f"{name}: the errors are on the log scale, so they are read as CVs.")
        kind, given = "cv", given * np.log(max(bases))
    found = _settled(values.to_numpy(), {kind: given}, "", name, notes)
    counts = counts.drop_vars(["se", "cv"], errors="ignore")
    return counts.assign({each: (values.dims, array) for each, array in found.items()})
