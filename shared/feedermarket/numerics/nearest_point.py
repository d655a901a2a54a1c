"""The nearest point of a polyhedron, which is how ties between optima are broken.

This is least-distance programming (Lawson and Hanson 1974, chapter 23): its dual is a non-negative
least-squares problem, which an active-set method solves exactly, even on a flat polyhedron.
"""

import numpy as np

from feedermarket.core.arrays import Floats

# Relative weight on the size of x, which settles directions that the measure does not see.
_RIDGE = 1e-6
# Rows that come this near to depending on one another do, but for rounding.
_DEPENDENT = 1e-9


def free_directions(rows: Floats) -> Floats:
    """Orthonormal columns that span the moves which change none of the rows."""
    if not rows.size:
        return np.eye(rows.shape[1])
    from scipy.linalg import qr

    # With pivots the diagonal falls as the singular values do, for a fraction of their cost.
    directions, triangle, _ = qr(np.transpose(np.linalg.qr(rows, mode="r")), pivoting=True)
    sizes = np.abs(triangle.diagonal())
    return np.asarray(directions[:, (sizes > _DEPENDENT * sizes[0]).sum() :])


def nearest(measure: Floats, target: Floats, at_most: tuple[Floats, Floats]) -> Floats:
    """The x that minimises ‖measure · x − target‖ subject to A·x ≤ b, given as (A, b), b ≥ 0."""
    ridge = _RIDGE * (np.abs(measure).max() or 1.0) * np.eye(measure.shape[1])
    orthogonal, triangle = np.linalg.qr(np.vstack([measure, ridge]))
    inverse = np.linalg.inv(triangle)
    return projection(orthogonal[: len(target)].T @ target, at_most, inverse)


def projection(
    point: Floats, at_most: tuple[Floats, Floats], inverse: Floats | None = None
) -> Floats:
    """The x nearest to a point subject to A·x ≤ b, b ≥ 0. With `inverse`, x is that times it."""
    matrix, bound = at_most
    free: Floats = point if inverse is None else inverse @ point
    broken = matrix @ free - bound
    if (broken <= 1e-13).all():
        return free

    from scipy.optimize import nnls

    # With x = free + scale · inverse · z, find the shortest z for which faces · z ≥ needs.
    # Since x = 0 is feasible, this scale keeps z within the unit ball.
    scale = np.linalg.norm(point)
    faces = -scale * (matrix if inverse is None else matrix @ inverse)
    length = np.linalg.norm(faces, axis=1)
    matters = (np.abs(matrix).max(axis=1) > 1e-10) & (broken > -length)
    if not matters.any():
        return free
    # A hair of room keeps two opposite faces from contradicting each other by rounding.
    system = np.vstack([faces[matters].T, broken[matters] - 1e-12]) / length[matters]
    last = np.append(np.zeros(len(point)), 1)
    residual = system @ nnls(system, last, maxiter=30 * system.shape[1] + 100)[0] - last
    step = -scale * residual[:-1] / residual[-1]
    return np.asarray(free + (step if inverse is None else inverse @ step))
