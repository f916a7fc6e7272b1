"""Telling which reader a file is for."""

from typing import Any

from sslbayes.io._counts import read_counts
from sslbayes.io._covariates import read_covariates
from sslbayes.io._grid import read_grid
from sslbayes.io._hauls import read_hauls
from sslbayes.io._records import ROLES, year_columns
from sslbayes.io._replicates import read_replicates
from sslbayes.io._resights import read_resights
from sslbayes.io._table import Options, Source, read_table

READERS: dict[str, Any] = {
    "counts": read_counts,
    "hauls": read_hauls,
    "grid": read_grid,
    "covariates": read_covariates,
    "resights": read_resights,
    "replicates": read_replicates,
}


def kind_of(source: Source, options: Options) -> str:
    """Counts, hauls, a grid or covariates, judged by the header."""
    table = read_table(source, (*ROLES, "depth_m"), options, [])
    if {"nonpups", "pups", "count"} & set(table.roles) or year_columns(table):
        return "counts"
    if "depth_m" in table.roles and not {"year", "site"} & set(table.roles):
        return "grid"
    return (
        "hauls"
        if {"latitude", "longitude"} <= set(table.roles) and "site" not in table.roles
        else "covariates"
    )
