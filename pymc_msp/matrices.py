"""Small pieces of linear algebra that NumPy lacks."""

from collections.abc import Callable

import numpy as np
from scipy import linalg


def transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def matrix_function(
    symmetric: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Apply a function to the eigenvalues of stacked symmetric matrices."""
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)[..., None, :]) @ transposed(vectors)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix, by Cholesky, for which units do not matter."""
    return linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
