from pathlib import Path

import pytest

import sslbayes as sb


@pytest.fixture(scope="session")
def saved():
    """A spatial fit to `simulated_trends.counts()`."""
    return sb.load(Path(__file__).with_name("simulated-format-1.nc"))
