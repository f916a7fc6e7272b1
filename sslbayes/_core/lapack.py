"""LAPACK's routines for a Cholesky factor, called so that threads can run them side by side.

SciPy's Python wrappers of these hold the interpreter's lock. Its Cython ones, through ctypes, do
not. Each function works on a lower triangle in Fortran order, in that matrix's own precision, and
leaves the upper triangle alone.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

_PREFIXES = {np.dtype(np.float32): "s", np.dtype(np.float64): "d"}


def factorise(matrix: np.ndarray) -> np.ndarray:
    """Overwrite a positive definite matrix with its Cholesky factor."""
    return _in_place("potrf", matrix, b"L")


def inverse_of_factor(root: np.ndarray) -> np.ndarray:
    return _in_place("trtri", root.copy("F"), b"L", b"N")


def inverse_from_factor(root: np.ndarray) -> np.ndarray:
    """The inverse of the matrix that was factorised."""
    return _in_place("potri", root.copy("F"), b"L")


def _in_place(name: str, matrix: np.ndarray, *flags: bytes) -> np.ndarray:
    if not matrix.flags.f_contiguous or matrix.shape != (len(matrix),) * 2:
        raise ValueError("LAPACK needs a square matrix in Fortran order.")
    routine = _routine(_PREFIXES[matrix.dtype] + name, len(flags) + 4)
    size, failed = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    routine(*flags, size, matrix.ctypes.data, size, ctypes.byref(failed))
    if failed.value:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return matrix


@cache
def _routine(name: str, arguments: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
