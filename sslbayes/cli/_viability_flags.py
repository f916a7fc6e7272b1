"""The flags of `run` that describe a species, and the keys of a model that they stand for."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sslbayes._runner.toml_file import read_table


def _flag(kind: Any, metavar: str, text: str) -> Any:
    panel = "The species and its risk, for viability"
    return Annotated[
        kind | None,
        typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=panel),
    ]


SEA_LION = "steller-sea-lion"
_PROJECTION = {
    "threshold": _flag(float, "FEMALES", "Quasi-extinction is so many or fewer; by default 50."),
    "until": _flag(int, "YEAR", "The projection's last year; by default 100 years on."),
}
FLAGS = {
    "life_history": _flag(
        str,
        "FILE",
        "A TOML file of the next flags' values, as in max_age = 60, or of `survival` and "
        f"`fecundity` by age. Or {SEA_LION}.",
    ),
    "first_birth": _flag(int, "AGE", "The age at which females first give birth."),
    "max_age": _flag(int, "AGE", "The age beyond which none lives."),
    "juvenile_survival": _flag(
        float, "RATE", "Yearly: in the first year, and until a year before breeding."
    ),
    "adult_survival": _flag(float, "RATE", "Yearly, at later ages."),
    "birth_rate": _flag(float, "DAUGHTERS", "Female young a breeding female a year."),
    "capacity": _flag(float, "FEMALES", "The most that all the sites together have room for."),
    "counted_share": _flag(
        float, "SHARE", "A count over the females that it stands for: 2 for all of both sexes."
    ),
} | _PROJECTION


def model_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """From the values of `FLAGS`."""
    life = {name: value for name, value in flags.items() if value is not None}
    keys: dict[str, Any] = {"projection": {k: life.pop(k) for k in _PROJECTION if k in life}}
    if (source := life.pop("life_history", None)) == SEA_LION:
        life["species"] = SEA_LION
    elif source is not None:
        life = read_table(Path(source)) | life
        keys["estimates"] = life.pop("estimates", None)
    return {name: table for name, table in (keys | {"life_history": life}).items() if table}
