import pickle

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from sslbayes.inference import KernelOp


@numba.njit
def squares(data, means, scale):
    """Units with a mean each, and a scale that they share."""
    if scale[0] == 0:
        raise ValueError("no scale")
    miss = data - means
    return -scale[0] * miss**2, 2 * scale[0] * miss, (-(miss**2)).reshape(-1, 1), 7


OP = KernelOp(squares, derivatives=(None, 1, 2))


@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_value_and_gradient_equal_pytensors_own(mode):
    data, weights = pt.constant([1, 2, 4]), np.array([1.0, 0.0, 3.0])
    means, scale = pt.dvector(), pt.dvector()
    # Reversed, so that the kernel is handed an array that is not contiguous.
    costs = [OP(data, means[::-1], scale), -scale[0] * (data - means[::-1]) ** 2]
    graphs = [[each @ weights, *pt.grad(each @ weights, [means, scale])] for each in costs]
    ours = pytensor.function([means, scale], graphs[0], mode=mode)
    theirs = pytensor.function([means, scale], graphs[1], mode="FAST_COMPILE")
    point = [0.5, 1.0, -1.0], [2.0]
    for got, expected in zip(ours(*point), theirs(*point), strict=True):
        np.testing.assert_allclose(got, expected)
    with pytest.raises(ValueError, match="no scale"):
        ours(point[0], [0.0])


def test_a_second_derivative_is_refused():
    means = pt.dvector()
    slope = pt.grad(OP([1.0], means, [1.0]).sum(), means)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        pt.grad(slope.sum(), means)


def test_a_pickled_op_shares_the_compiled_kernel():
    assert pickle.loads(pickle.dumps(OP)).kernel is squares
