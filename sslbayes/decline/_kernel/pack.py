"""A pack of complex numbers that Numba keeps in vector registers.

The Fourier sums are chains of complex products. On arrays each product is a trip to memory, and
takes about four times as long. A pack has `+`, `*` and `/`, with a pack or a real number on the
right, and is stored as a row of `LANES` real parts followed by `LANES` imaginary parts.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

# For annotations: a pack exists only inside compiled code.
Pack = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sslbayes_pack")


_pack = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(None), real, 0), imag, 1)


def _split(builder: Any, pack: Any) -> tuple[Any, Any]:
    return builder.extract_value(pack, 0), builder.extract_value(pack, 1)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    ac, bd, ad, bc = (builder.fmul(x, y, flags=_FUSE) for x, y in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=_FUSE), builder.fadd(ad, bc, flags=_FUSE)


def _quotient(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    # The tiny term makes 0 / 0 zero.
    norm = builder.fadd(builder.fmul(c, c), builder.fadd(builder.fmul(d, d), _VECTOR(1e-290)))
    inverse = builder.fdiv(_VECTOR(1.0), norm)
    real, imag = _product(builder, a, b, c, builder.fneg(d))
    return builder.fmul(real, inverse), builder.fmul(imag, inverse)


def _define(symbol: Any, right: Any, rule: Callable[..., tuple[Any, Any]]) -> None:
    @type_callable(symbol)
    def result_type(_: Any) -> Any:
        return lambda a, b: _pack if a == _pack and b == right else None

    @lower_builtin(symbol, _pack, right)
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        other = _split(builder, values[1]) if right == _pack else [_spread(builder, values[1])]
        return _join(builder, *rule(builder, *_split(builder, values[0]), *other))


_define(operator.mul, _pack, _product)
_define(operator.truediv, _pack, _quotient)
_define(operator.add, _pack, lambda to, a, b, c, d: (to.fadd(a, c), to.fadd(b, d)))
_define(operator.mul, types.float64, lambda to, a, b, x: (to.fmul(a, x), to.fmul(b, x)))
_define(operator.add, types.float64, lambda to, a, b, x: (to.fadd(a, x, flags=_FUSE), b))


def _row(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.mul(values[1], values[1].type(2))
    real = builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [start])
    return real, builder.gep(real, [values[1].type(1)])


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Any:
    """Row `index` of a C-ordered (row, 2 * LANES) array. The index is not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _row(context, builder, signature, values)
        return _join(builder, *(builder.load(part, align=8, typ=_VECTOR) for part in parts))

    return _pack(rows, types.intp), generate


@intrinsic
def store(_: Any, rows: Any, index: Any, pack: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _row(context, builder, signature, values)
        for part, place in zip(_split(builder, values[2]), parts, strict=True):
            builder.store(part, place, align=8)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _pack), generate


@intrinsic
def filled(_: Any, real: Any, imag: Any) -> Any:
    """A pack of one number."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _join(builder, _spread(builder, values[0]), _spread(builder, values[1]))

    return _pack(types.float64, types.float64), generate


@intrinsic
def conjugate(_: Any, pack: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        real, imag = _split(builder, values[0])
        return _join(builder, real, builder.fneg(imag))

    return _pack(_pack), generate


@intrinsic
def real_sum(_: Any, pack: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        double = ir.DoubleType()
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(double, [double, _VECTOR]),
            f"llvm.vector.reduce.fadd.v{LANES}f64",
        )
        real = _split(builder, values[0])[0]
        return builder.call(reduce, [double(-0.0), real], fastmath=("reassoc",))

    return types.float64(_pack), generate
