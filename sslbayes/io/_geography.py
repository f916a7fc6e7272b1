"""Positions and distances on the globe, with no seam at 180°."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike


def wrap(longitude: np.ndarray) -> np.ndarray:
    """Degrees east from 0 to 360 as -180 to 180."""
    # Rounding makes 208.2 the very number that -151.8 is.
    return np.where(longitude > 180, np.round(longitude - 360, 10), longitude)


def distance_km(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> np.ndarray:
    """The shortest distance on the WGS 84 ellipsoid, over land or sea. Arguments broadcast."""
    from pyproj import Geod

    ends = np.array(np.broadcast_arrays(longitude, latitude, to_longitude, to_latitude), float)
    return np.asarray(Geod(ellps="WGS84").inv(*ends)[2]) / 1000


def west_to_east(counts: xr.Dataset) -> list[str]:
    """The names of the sites from west to east, unbroken at 180°.

    The west end is the site just east of the widest stretch of longitude that has none.

    Parameters
    ----------
    counts : xarray.Dataset
        Anything with a `site` dimension. Sites with no `longitude` come last, in their order.
    """
    sites = [str(each) for each in counts["site"].values]
    if "longitude" not in counts.variables:
        return sites
    longitude = counts["longitude"].values % 360
    known = np.sort(longitude[~np.isnan(longitude)])
    if not len(known):
        return sites
    west = known[np.diff(known, prepend=known[-1] - 360).argmax()]
    return [sites[i] for i in np.argsort((longitude - west) % 360, kind="stable")]
