"""The penalised thin-plate spline of depth (eq. 3.4)."""

import numpy as np
import xarray as xr


def with_spline(data: xr.Dataset, knots: int) -> xr.Dataset:
    """Add the knots, at quantiles of depth, and the matrix that `depth_columns` applies.

    The paper's columns are made orthogonal to the straight line, which has its own coefficients,
    and rotated to be orthogonal to each other, which leaves their independent priors as they were.
    They are scaled so that coefficients of SD 1 give a curve of SD 1 over the hauls.
    """
    depth = data["depth_m"].to_numpy()
    knots = min(knots, np.unique(depth).size - 2)
    shares = np.arange(1, knots + 1) / (knots + 1) if knots > 1 else np.empty(0)
    data = data.assign(knot_m=("knot", np.quantile(np.unique(depth), shares)))
    raw, at = _raw(data, depth), _raw(data, data["knot_m"].to_numpy())[:, 2:]
    matrix = np.eye(raw.shape[1])[:, 1:2]
    if len(shares):
        # The knots' matrix is indefinite, so its root comes from its singular values.
        left, singular, right = np.linalg.svd(at)
        root = right.T / np.sqrt(singular) @ left.T
        line = np.linalg.lstsq(raw[:, :2], raw[:, 2:] @ root)[0]
        curves = np.vstack([-line, root])
        _, sizes, rotation = np.linalg.svd(raw @ curves, full_matrices=False)
        curves = curves @ rotation.T * np.sqrt(len(depth) / (sizes**2).sum())
        matrix = np.hstack([matrix, curves])
    return data.assign(depth_matrix=(("depth_term", "depth_column"), matrix))


def depth_columns(data: xr.Dataset, depth: np.ndarray) -> np.ndarray:
    """(place, 1 + knots): standardised depth, then the spline's columns.

    A cubic runs wild outside the data, so a depth beyond the hauls' is taken as the nearest one.
    """
    fitted = data["depth_m"].to_numpy()
    return _raw(data, np.clip(depth, fitted.min(), fitted.max())) @ data["depth_matrix"].to_numpy()


def _raw(data: xr.Dataset, depth: np.ndarray) -> np.ndarray:
    fitted = data["depth_m"].to_numpy()
    scale = fitted.std() if np.ptp(fitted) else np.inf
    cubes = np.abs((depth[:, None] - data["knot_m"].to_numpy()) / scale) ** 3
    return np.column_stack([np.ones(len(depth)), (depth - fitted.mean()) / scale, cubes])
