"""The ways in which fixed effects can change without moving any row that has a weight."""

import numpy as np
from scipy import sparse

from calpha.numerics.effects import Iterated
from calpha.numerics.linalg import Array

NO_MOVEMENT = 1e-6  # of a row, by effects of the size 1
FIRST_DRAWS = 4


def loose_directions(fit: Iterated) -> sparse.csr_array:
    """How far each direction of a spanning set moves the rows of weight zero, (rows, directions), for a batch of one.

    In a set that the weighted rows connect, the groups' effects can rise while the levels of one other effect fall.
    With two effects in all there is no other way.
    """
    has_weight = fit.weights[0] > 0
    count, of_group, of_level = fit.effects.connected_sets(has_weight)
    rows = np.arange(np.count_nonzero(~has_weight))
    rise, fall = (
        sparse.csr_array((np.ones(len(rows)), (rows, sets[~has_weight])), shape=(len(rows), count))
        for sets in (of_group, of_level)
    )
    shifts = sparse.csr_array(rise - fall)
    shifts.eliminate_zeros()
    if len(fit.effects.codes) == 1:
        return shifts
    return sparse.csr_array(sparse.hstack([shifts, sparse.csr_array(_of_further_effects(fit, ~has_weight))]))


def _of_further_effects(fit: Iterated, rows: Array) -> Array:
    """Random values of the remaining effects, less their own fit, are a random such direction. More are drawn until
    the last ones bring nothing new."""
    effects, rng = fit.effects, np.random.default_rng(0)
    moves = np.zeros((np.count_nonzero(rows), 0))
    while True:
        gamma = rng.standard_normal((1, max(moves.shape[1], FIRST_DRAWS), effects.count))
        gamma[..., : effects.codes[1].min()] = 0
        moves = np.hstack([moves, fit.residuals(effects.index(gamma))[0][:, rows].T])
        is_moved = np.abs(moves).max(axis=1) > NO_MOVEMENT
        axes, lengths, _ = np.linalg.svd(moves[is_moved], full_matrices=False)
        rank = np.count_nonzero(lengths > NO_MOVEMENT)
        if rank < moves.shape[1]:
            basis = np.zeros((len(moves), rank))
            basis[is_moved] = axes[:, :rank]
            return basis
