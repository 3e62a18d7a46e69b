"""Thin LAPACK calls: at these sizes, argument checks cost more than the work."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from .._typing import Array


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread(size: int = 0) -> AbstractContextManager[Any]:
    """Keep BLAS on one thread, unless the matrices are large enough to gain."""
    return _controller().limit(limits=1) if size < 500 else nullcontext()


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


def pivoted_root(gram: Array) -> Array:
    """Return a square ``root`` of a semi-definite matrix: ``root.T @ root == gram``."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    factor, order, rank, _ = lapack.dpstrf(gram / np.outer(norms, norms))
    root = np.zeros_like(gram)
    root[:rank, order - 1] = np.triu(factor[:rank])
    return root * norms
