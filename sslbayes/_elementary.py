"""Log and exp for kernels, in forms that vectorise. The C library's are one call a number."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sslbayes._jit import internal

_LOG_2 = 0.6931471805599453
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    result = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@internal
def quick_log(x: float) -> float:
    """log x to rounding error, for finite x above 1e-307: x = 2^e (1 + s) / (1 - s)."""
    exponent = (_reinterpret(x) - _ROOT_HALF_BITS) >> 52
    fraction = _reinterpret(_reinterpret(x) - (exponent << 52))
    s = (fraction - 1) / (fraction + 1)
    u = s * s
    tail = 1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17 + u * (1 / 19))))
    series = 1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * tail))))
    return np.int32(exponent) * _LOG_2 + 2 * s * series


@internal
def quick_exp(x: float) -> float:
    """exp x to 13 digits, for x up to 700. Below -700 it stays at exp(-700)."""
    x = max(x, -700.0)
    exponent = np.floor(x / _LOG_2 + 0.5)
    r = x - exponent * _LOG_2
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))
    return series * _reinterpret((np.int64(np.int32(exponent)) + 1023) << 52)
