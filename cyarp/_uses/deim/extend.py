"""More interpolation points than a basis has columns."""

import numpy as np

from ..._base import linalg
from ..._base.damped import damped_qr
from ..._base.products import adjoint, matmul
from ..._base.types import Array, Indices


def extended(U: Array, indices: Indices, count: int, excluded: Indices, damping: float) -> Indices:
    """Add rows, up to `count`, that each lower the Frobenius norm of pinv(U[indices]) the most.

    For M the inverse of U[indices]* U[indices], row u takes |u M|^2 / (1 + u M u*) off its square.
    Both terms are kept up to date for all rows, at O(mk) for each that is added.
    """
    U = U.astype(np.result_type(U, float), copy=False)
    root = linalg.invert_upper(damped_qr(adjoint(U[indices]), damping)[1])
    M = matmul(root, adjoint(root))
    leverage, reach = (linalg.squared_row_norms(matmul(U, x)) for x in (root, M))
    barred = np.zeros(len(U), bool)
    barred[indices] = barred[excluded] = True
    chosen = list(indices)
    while len(chosen) < count:
        row = int(np.where(barred, -np.inf, reach / (1 + leverage)).argmax())
        z = matmul(M, adjoint(U[row : row + 1]))
        z /= np.sqrt(1 + matmul(U[row : row + 1], z).real)
        a, b = matmul(U, np.hstack([z, matmul(M, z)])).T
        leverage -= abs(a) ** 2
        reach += abs(a) ** 2 * linalg.norm(z) ** 2 - 2 * (a.conj() * b).real
        matmul(z, adjoint(z), subtract_from=M)
        barred[row] = True
        chosen.append(row)
    return np.array(chosen, np.intp)
