"""The one way kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite.binding import Linkage, parse_assembly
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from sslbayes._core import progress

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise. Infinity and NaN keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


class _TellProgress(event.Listener):
    def on_start(self, _: Any) -> None:
        progress.compiler.enter()

    def on_end(self, _: Any) -> None:
        progress.compiler.leave()


event.register("numba:compile", _TellProgress())


class _SealedLibrary(JITCodeLibrary):
    """A kernel's machine code, which calls only its own copies of its parts.

    Numba optimises a part alone and again within each kernel, and the two may round differently.
    Left to itself, a process that had compiled both would call the first, and one that loaded the
    cache would call the second, so that one seed gave two chains. No part may be recursive, as
    Numba would then look it up by name.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class _PartLibrary(JITCodeLibrary):
    """A part's optimised code, for kernels to copy. Nothing would run its own machine code."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        code = self._get_module_for_linking()
        # Numba writes to these variables, so they must exist.
        kept = (str(each) for each in code.global_variables if each.linkage == Linkage.common)
        self._final_module = parse_assembly("\n".join(kept))
        self._final_module.triple = code.triple
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _PartLibrary if self.state.flags.no_cpython_wrapper else _SealedLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


# Wrappers are slow to compile. Nothing needs the one for C, and only a kernel the one for Python.
_KERNEL = OPTIONS | {"pipeline_class": _Compiler, "no_cfunc_wrapper": True}
_PART = _KERNEL | {"no_cpython_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile a kernel that Python calls, and cache it on disk if it is in this package.

    Numba notices a change only in the function's own file. A kernel of several files lives in a
    folder named `_kernel`, and its cache is named after all of them and `elementary.py`.

    Parameters
    ----------
    function
        Of arrays and numbers, in the Python that Numba compiles.

    Returns
    -------
    Callable
        The kernel, as `inference.KernelOp` takes it.
    """
    folder = Path(function.__code__.co_filename).parent
    if folder.name == "_kernel":
        paths = [*sorted(folder.glob("*.py")), Path(__file__).with_name("elementary.py")]
        sources = b"".join(path.read_bytes() for path in paths)
        function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
    options = _KERNEL | {"nogil": True}
    if not function.__module__.startswith("sslbayes."):
        # The cache would not notice a change in a global or a helper that a user's kernel uses.
        return numba.njit(**options)(function)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written to.
        return numba.njit(**options)(function)


def internal(function: _Function) -> _Function:
    """Compile a part of a kernel. Only compiled code may call it."""
    return numba.njit(**_PART)(function)


def inlined(function: _Function) -> _Function:
    """Like `internal`, for a part that must be merged into its caller to be quick."""
    return numba.njit(forceinline=True, **_PART)(function)
