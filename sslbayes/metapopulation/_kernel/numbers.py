"""Functions of a real number, or of a complex one whose tiny imaginary part carries a derivative.

With these, one body of code gives values from real arrays and exact slopes from complex ones.
"""

from typing import Any

from numba import types
from numba.extending import overload

from sslbayes._elementary import quick_exp, quick_log
from sslbayes._jit import OPTIONS, inlined

_LEAST = 1e-300


def _either(real: Any, slope: Any) -> Any:
    """The function `real`, extended by `slope(x, real(x))` to complex arguments."""
    real, slope = inlined(real), inlined(slope)

    def function(x: Any) -> Any:
        raise NotImplementedError("Only compiled code may call this.")

    def extended(x):  # type: ignore[no-untyped-def]
        value = real(x.real)
        return complex(value, x.imag * slope(x.real, value))

    @overload(function, jit_options=OPTIONS | {"forceinline": True}, strict=False)
    def _(x: Any) -> Any:
        return extended if isinstance(x, types.Complex) else lambda x: real(x)

    return function


exp = _either(lambda x: quick_exp(min(x, 700.0)), lambda x, value: value)
log = _either(lambda x: quick_log(max(x, _LEAST)), lambda x, value: 1 / max(x, _LEAST))
inverse = _either(lambda x: 1 / x, lambda x, value: -value * value)
share = _either(lambda x: min(max(x, 0.0), 1.0), lambda x, value: 1.0 if x == value else 0.0)
