"""Complex maps as real matrices, which act on each number's real and imaginary parts in turn.

A constant-power load is no complex-linear map, so the Jacobian has to be real.
"""

from typing import Any

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Indices, Phasors


def real_form(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix)
    a = matrix.data
    blocks = np.stack([a.real, -a.imag, a.imag, a.real], axis=1).reshape(-1, 2, 2)
    rows, columns = matrix.shape
    real = sparse.bsr_array(
        (blocks, matrix.indices, matrix.indptr), shape=(2 * rows, 2 * columns)
    ).tocsr()
    real.eliminate_zeros()
    return real


def times_conjugate(factors: Phasors) -> Any:
    """The map from z to factors × conj(z)."""
    values = np.stack([factors.real, factors.imag, factors.imag, -factors.real], axis=1).ravel()
    columns = (2 * np.arange(len(factors))[:, None] + [0, 1, 0, 1]).ravel()
    size = 2 * len(factors)
    return sparse.csr_array((values, columns, 2 * np.arange(size + 1)), shape=(size, size))


def real_parts(weights: Phasors, picked: Indices, size: int) -> Any:
    """For each line of the two tables, the map from z to Re(Σ weights × z[picked])."""
    values = np.stack([weights.real, -weights.imag], axis=-1).ravel()
    columns = (2 * picked[..., None] + [0, 1]).ravel()
    starts = 2 * picked.shape[1] * np.arange(len(picked) + 1)
    return sparse.csr_array((values, columns, starts), shape=(len(picked), 2 * size))
