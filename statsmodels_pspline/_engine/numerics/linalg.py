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


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """BLAS has one limit for the process: the first call sets it, the last resets."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limit: Any = None
        if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
            os.register_at_fork(
                before=self._lock.acquire,
                after_in_parent=self._lock.release,
                after_in_child=self._lock.release,
            )

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _controller().limit(limits=1)
            self._inside += 1

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def one_thread(size: int = 0) -> AbstractContextManager[Any]:
    """Keep BLAS on one thread, unless the matrices are large enough to gain."""
    return _ONE_THREAD if size < 500 else nullcontext()


def cholesky(matrix: Array) -> Array:
    """Return the lower factor of a symmetric matrix."""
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
    keep = values > 1e-11
    sizes, vectors = np.sqrt(values[keep]), vectors[:, keep]
    return (vectors * sizes).T * norms, vectors / sizes / norms[:, None]


def roots(grams: Array) -> Array:
    """Return, for each of a stack, a square ``root`` with ``root.T @ root == gram``."""
    norms = np.sqrt(np.maximum(grams.diagonal(0, 1, 2), 1e-300))[:, None, :]
    scaled = grams / norms / norms.transpose(0, 2, 1)
    try:
        factors = np.linalg.cholesky(scaled + 1e-13 * np.eye(grams.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        factors = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return factors.transpose(0, 2, 1) * norms


def psd_root(matrix: Array) -> Array:
    """Return the symmetric root of a covariance matrix."""
    if len(matrix) == 1:
        return np.sqrt(np.maximum(matrix, 0))
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def add_by(codes: Array, values: Array, count: int, weights: Any = None) -> Array:
    """Sum the rows of ``values`` that have the same code."""
    from scipy import sparse

    n = len(codes)
    weights = np.ones(n) if weights is None else weights
    return sparse.csc_array((weights, codes, np.arange(n + 1)), (count, n)) @ values
