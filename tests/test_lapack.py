import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sslbayes._core.lapack import factorise, inverse_from_factor, inverse_of_factor


@given(st.integers(1, 40), st.sampled_from([np.float32, np.float64]), st.integers(0, 99))
def test_factors_and_inverses_equal_numpys(size, dtype, seed):
    values = np.random.default_rng(seed).normal(size=(size, size))
    matrix = values @ values.T / size + np.eye(size)
    root, exact = factorise(np.asfortranarray(np.tril(matrix), dtype)), np.linalg.cholesky(matrix)
    found = inverse_of_factor(root), inverse_from_factor(root), root
    expected = np.linalg.inv(exact), np.tril(np.linalg.inv(matrix)), exact
    assert {each.dtype for each in found} == {np.dtype(dtype)}
    np.testing.assert_allclose(found, expected, atol=100 * np.finfo(dtype).eps)


def test_bad_matrices_are_refused():
    with pytest.raises(np.linalg.LinAlgError):
        factorise(np.ones((2, 2), order="F"))
    for matrix in (np.eye(2), np.ones((3, 2), order="F")):
        with pytest.raises(ValueError, match="Fortran"):
            factorise(matrix)
