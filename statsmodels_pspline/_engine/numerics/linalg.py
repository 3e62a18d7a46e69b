"""Thin LAPACK calls: at these sizes, argument checks cost more than the work."""

import os
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from ..._typing import Array

_MIN_THREADED_SIZE = 500  # of a matrix that gains from several BLAS threads
# An eigenvalue below this, of cross-products scaled to a unit diagonal, counts as zero.
_RANK_TOLERANCE = 1e-11
_ROOT_RIDGE = 1e-13  # lets singular cross-products, so scaled, have a Cholesky factor


@cache
def _blas_controller() -> ThreadpoolController:
    """Return the object that sets the loaded BLAS libraries' numbers of threads."""
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """A context that keeps BLAS on one thread, and that threads can share and nest.

    BLAS has one limit for the process: the first entry sets it, the last exit resets.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._limit: Any = None
        if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
            os.register_at_fork(
                before=self._lock.acquire,
                after_in_parent=self._lock.release,
                after_in_child=self._lock.release,
            )

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._limit = _blas_controller().limit(limits=1)
            self._depth += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def one_thread(size: int = 0) -> AbstractContextManager[None]:
    """Keep BLAS on one thread, unless the matrices are large enough to gain."""
    return _ONE_THREAD if size < _MIN_THREADED_SIZE else nullcontext()


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor of a positive definite matrix."""
    factor, info = lapack.dpotrf(matrix.T, lower=True)
    if info:
        raise np.linalg.LinAlgError("the equations are singular")
    return factor


def solve_lower(factor: Array, right: Array, transpose: bool = False) -> Array:
    """Solve with a lower triangular matrix, or with its transpose."""
    if not right.size:
        return np.zeros(right.shape)
    return lapack.dtrtrs(factor, right, lower=True, trans=int(transpose))[0]


def invert_lower(factor: Array) -> Array:
    """Invert a lower triangular matrix."""
    return lapack.dtrtri(factor, lower=True)[0] if factor.size else factor


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of a small symmetric matrix."""
    values, vectors, info = lapack.dsyevd(matrix, lower=True)
    if info:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


def graded_root(gram: Array, norms: Array | None = None) -> tuple[Array, Array]:
    """Factor a semi-definite matrix whose columns differ widely in size.

    Returns ``root``, of full row rank with ``root.T @ root == gram``, and a
    right inverse of it. Rank is judged against the columns' ``norms``.
    """
    if norms is None:
        norms = np.sqrt(np.maximum(np.diag(gram), 0))
    norms = np.where(norms > 0, norms, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))

    nonzero = values > _RANK_TOLERANCE
    root_values = np.sqrt(values[nonzero])
    vectors = vectors[:, nonzero]
    return (vectors * root_values).T * norms, vectors / root_values / norms[:, None]


def stacked_roots(grams: Array) -> Array:
    """Return a square R with R'R = G, for each semi-definite matrix G of a stack."""
    norms = np.sqrt(np.maximum(grams.diagonal(0, 1, 2), 1e-300))[:, None, :]
    scaled = grams / norms / norms.transpose(0, 2, 1)
    try:
        factors = np.linalg.cholesky(scaled + _ROOT_RIDGE * np.eye(grams.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        factors = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return factors.transpose(0, 2, 1) * norms


def psd_root(matrix: Array) -> Array:
    """Return the symmetric square root of a covariance matrix."""
    if len(matrix) == 1:
        return np.sqrt(np.maximum(matrix, 0))
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def sum_by_code(
    codes: Array, values: Array, count: int, weights: Array | None = None
) -> Array:
    """Return the weighted sum of the rows of ``values``, for each of count codes."""
    from scipy import sparse

    n = len(codes)
    if weights is None:
        weights = np.ones(n)
    summation = sparse.csc_array((weights, codes, np.arange(n + 1)), (count, n))
    return summation @ values
