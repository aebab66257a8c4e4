"""The smallest singular value of many small matrices, with a gradient that is always finite.

It measures how far a Newton matrix is from singular, and training differentiates it.

For a matrix A it is σ = leftᴴ A right, where `left` and `right` are its singular vectors. They are found
outside autograd and held fixed. The gradient of σ is then left·rightᴴ, which is exact for a simple singular
value and stays finite where several coincide.
"""

import torch
from torch import Tensor

# Matrices with three to so many rows get an exact SVD. Larger ones get inverse iteration, which needs only an
# inverse and some products, but is approximate where the smallest singular values lie close together.
_LARGEST_FOR_SVD = 8
# Squaring so many times takes 2¹⁰ steps of inverse iteration. They damp the vector of a singular value that
# is 1% above the smallest by a factor of 1e-9.
_SQUARINGS = 10
# This share of the norm of AᴴA, about its rounding error, is added to its diagonal. It then has an inverse
# even if A is singular.
_RELATIVE_SHIFT = 1e-15
# This is added too, for the case A = 0. Its inverse can be squared without overflow.
_ABSOLUTE_SHIFT = 1e-100


def smallest_singular(matrix: Tensor) -> Tensor:
    """Return the smallest singular values (...) of real or complex matrices (..., d, d)."""
    if matrix.shape[-1] == 1 and not matrix.is_complex():
        # This is the usual case, and a step of training would notice the general way.
        entries = matrix[..., 0, 0]
        return torch.where(entries < 0, -entries, entries)
    detached = matrix.detach()
    right = _right_singular_vector(detached)
    left = _normalised((detached * right[..., None, :]).sum(-1))  # A·right = σ·left
    return (left.conj()[..., :, None] * matrix * right[..., None, :]).sum((-2, -1)).real


def _normalised(vector: Tensor) -> Tensor:
    """Return vectors (..., d) scaled to length 1. A zero vector becomes the unit vector of the first axis."""
    length = (vector * vector.conj()).real.sum(-1, keepdim=True).sqrt()
    first_axis = torch.eye(vector.shape[-1], dtype=vector.dtype, device=vector.device)[0]
    return torch.where(length > 0, vector / length, first_axis)


def _right_singular_vector(matrix: Tensor) -> Tensor:
    """Return the unit vectors (..., d) that matrices (..., d, d) shrink the most."""
    d = matrix.shape[-1]
    if d == 1:
        return torch.ones_like(matrix[..., 0])
    if d == 2:
        # LAPACK, called matrix by matrix, would dominate a training step.
        return _right_vector_in_closed_form(matrix)
    # An SVD raises on entries that are not finite. They still reach σ, through the matrix itself.
    matrix = torch.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)
    if d <= _LARGEST_FOR_SVD:
        return torch.linalg.svd(matrix).Vh[..., -1, :].conj().resolve_conj()
    return _right_vector_by_inverse_iteration(matrix)


def _right_vector_in_closed_form(matrix: Tensor) -> Tensor:
    """Return the eigenvector of AᴴA for its smaller eigenvalue λ, for matrices A of two rows and columns.

    Let c be the entry above the diagonal of AᴴA, g half the difference of its diagonal entries, and
    r = √(g² + |c|²). Then AᴴA - λ = [[r + g, c], [c̄, r - g]], and either row gives the vector.
    """
    first_column, second_column = matrix.unbind(-1)
    coupling = (first_column.conj() * second_column).sum(-1)
    half_gap = (first_column * first_column.conj() - second_column * second_column.conj()).real.sum(-1) / 2
    radius = (half_gap**2 + (coupling * coupling.conj()).real).sqrt()

    # The row with the diagonal entry r + |g| is taken, since the other suffers from cancellation.
    diagonal = (half_gap.abs() + radius).to(matrix.dtype)
    from_first_row = torch.stack([-coupling, diagonal], -1)
    from_second_row = torch.stack([diagonal, -coupling.conj()], -1)
    return _normalised(torch.where(half_gap[..., None] > 0, from_first_row, from_second_row))


def _right_vector_by_inverse_iteration(matrix: Tensor) -> Tensor:
    """Return the eigenvector of AᴴA for its smallest eigenvalue, from a high power of the inverse of AᴴA.

    The columns of that power are the results of inverse iteration from every axis at once.
    """
    gram = matrix.mH @ matrix
    shift = _RELATIVE_SHIFT * torch.linalg.matrix_norm(gram, keepdim=True) + _ABSOLUTE_SHIFT
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    power = torch.linalg.inv_ex(gram + shift * identity).inverse
    for _ in range(_SQUARINGS):
        power = power / torch.linalg.matrix_norm(power, keepdim=True)  # keeps the square from overflowing
        power = power @ power

    # The power is close to a multiple of right·rightᴴ, whose largest diagonal entry marks its best column.
    best_column = power.diagonal(dim1=-2, dim2=-1).abs().argmax(-1)
    return _normalised(power.take_along_dim(best_column[..., None, None], -1)[..., 0])
