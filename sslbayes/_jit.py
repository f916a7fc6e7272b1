"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise. Infinity and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Wrappers for calls from Python take a third of the compile time.
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def internal(function: _Function) -> _Function:
    """Compile a part of a kernel. Only compiled code may call it."""
    return numba.njit(**_NO_WRAPPERS, **_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """Like `internal`, for a part that must be merged into its caller to be quick."""
    return numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)(function)
