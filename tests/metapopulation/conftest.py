from pathlib import Path

import pytest

import sslbayes as sb


@pytest.fixture(scope="session")
def example():
    """The bundled simulated data, as arguments of `build`."""
    kinds = {"totals": "totals", "tagging": "tagging", "ages": "age_samples"}
    return {name: sb.io.load_dataset(f"simulated_{kind}") for name, kind in kinds.items()}


@pytest.fixture(scope="session")
def saved():
    return sb.load(Path(__file__).with_name("files") / "simulated-format-1.nc")


@pytest.fixture(scope="session")
def real_totals(shared):
    counts = sb.read_counts(shared / "data/counts/sites46.csv", years=(1973, 2001))
    with pytest.warns(sb.DataWarning, match="under 25% were counted"):
        return sb.metapopulation.totals(counts)
