"""Decompositions of small matrices, straight from LAPACK: NumPy's checks cost as much."""

import numpy as np
import scipy

from mcstudy.numerics.jit import Floats

_SINGULAR = 1e-9  # a relative singular value that is noise: scores are good to about 1e-12
_TINY_NORM = 1e-150  # stands for a norm of 0; the square of its reciprocal is still finite


def column_norms(matrix: Floats) -> Floats:
    return np.sqrt(np.add.reduce(matrix * matrix))


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues and, as columns, the eigenvectors, from the lower triangle."""
    values, vectors, failed = scipy.linalg.lapack.dsyevd(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors


def inverse_root(root: Floats) -> tuple[Floats, bool]:
    """B with BBᵀ = (RᵀR)⁻¹, and whether R is singular, in which case B is only a lower bound."""
    norms = column_norms(root)
    norms = np.where(norms > 0, norms, _TINY_NORM)
    _, values, directions, failed = scipy.linalg.lapack.dgesdd(root / norms, full_matrices=0)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    floor = _SINGULAR * max(values[0], 1.0)  # the singular values descend
    return directions.T / np.maximum(values, floor) / norms[:, None], bool(values[-1] < floor)


def complement(columns: Floats) -> Floats:
    """An orthonormal basis of what is orthogonal to the columns; NaN if they are not finite."""
    size, count = columns.shape
    if not np.isfinite(columns).all():
        return np.full((size, size), np.nan)
    if not count or count >= size:
        return np.eye(size)[:, count:]
    square = np.zeros((size, size), order="F")
    square[:, :count], scales, _, _ = scipy.linalg.lapack.dgeqrf(columns)
    return np.asarray(scipy.linalg.lapack.dorgqr(square, scales, overwrite_a=1)[0][:, count:])
