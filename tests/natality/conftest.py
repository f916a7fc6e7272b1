import numpy as np
import pytest
import xarray as xr

import sslbayes as sb


@pytest.fixture(scope="session")
def study():
    """Simulated histories with a covariate of every kind, and a year of births known unseen."""
    data = sb.natality.simulate_resights(60, years=(2001, 2006), effort="days", seed=4)
    data["region"] = "animal", np.array(["East", "West", "$a^$ <b>"] * 20)
    data["age"] = xr.DataArray(np.arange(60) % 7, dims="animal") + data["year"] - 1996.0
    days = data["days"].values
    data["looks"] = (
        data["days"].dims,
        np.select([days > 4, days > 2, days > 0], ["5+", "3-4", "1-2"], ""),
    )
    return data
