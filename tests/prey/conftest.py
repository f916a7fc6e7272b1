from pathlib import Path

import numpy as np
import pytest

import sslbayes as sb


@pytest.fixture(scope="session")
def survey():
    """A simulated survey across 180°, with two hauls at one position and columns of every kind."""
    hauls, grid, truth = sb.prey.simulate_survey(30, (2001, 2004), longitude=180, seed=3)
    hauls = hauls.isel(haul=[0, *range(60)])
    rng = np.random.default_rng(0)
    described = {
        "temperature": rng.normal(1, 2, 61).round(1),
        "vessel": rng.choice(["Ada", "$a^$ <b>"], 61),
        "swept": rng.uniform(0.5, 2, 61).round(2),
    }
    hauls = hauls.assign_coords({name: ("haul", each) for name, each in described.items()})
    return sb.prey.Survey(hauls, grid, truth)


@pytest.fixture(scope="session")
def saved():
    """A fit to a survey like that one, with all three columns and its grid, counted in twos."""
    return sb.load(Path(__file__).parent / "files" / "simulated-format-1.nc")
