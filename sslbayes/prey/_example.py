"""The made-up survey of the bundled example. Its truth is `simulate_survey`'s default."""

from pathlib import Path

from sslbayes.io import write_csv
from sslbayes.io._tidy import long_table
from sslbayes.prey._simulate import Survey, simulate_survey


def example() -> Survey:
    """Whole kg/ha, written as kg/km² under a real name so that real hauls suit the same models."""
    hauls, grid, truth = simulate_survey(seed=1)
    hauls = (100 * hauls).rename(fish="pacific_cod")
    return Survey(hauls, grid, truth.assign(biomass=100 * truth["biomass"]))


if __name__ == "__main__":
    survey = example()
    write_csv(long_table(survey.hauls), Path("data") / "simulated-hauls.csv")
    write_csv(long_table(survey.grid), Path("data") / "simulated-grid.csv")
