"""Places for buses, which have no coordinates: as far apart on the page as they are in branches."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from hourahead.solver.arrays import Floats, Ints

PIVOTS = 40
MOST_REFINED = 300
ROUNDS = 60


def places(size: int, ends: Ints) -> Floats:
    """By bus, x and y. `ends` has the two buses of each connection."""
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    pivots = np.unique(np.linspace(0, size - 1, PIVOTS).astype(np.intp))
    squares = _hops(graph, pivots).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    # einsum, since BLAS would start threads that wait for the cores that the solver is using.
    values, axes = np.linalg.eigh(np.einsum("bi,bj->ij", centred, centred))
    xy = np.einsum("bi,ij->bj", centred, axes[:, :-3:-1] / values[:-3:-1].clip(1e-9) ** 0.25)
    # Buses that hang on the same neighbour would coincide.
    xy = xy / (np.ptp(xy) or 1.0) + np.random.default_rng(0).normal(0, 0.004, xy.shape)
    return _refined(xy, _hops(graph, np.arange(size))) if size <= MOST_REFINED else np.asarray(xy)


def _hops(graph: sparse.csr_array, sources: Ints) -> Floats:
    """Islands count as a little further apart than any two buses that are joined."""
    hops: Floats = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)


def _refined(xy: Floats, hops: Floats) -> Floats:
    """Stress majorisation, in which near pairs count most."""
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros_like(hops))
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(xy))
    for _ in range(ROUNDS):
        apart = np.hypot(*(np.subtract.outer(axis, axis) for axis in xy.T))
        pull = weights * hops / np.maximum(apart, 1e-9)
        xy = inverse @ (pull.sum(axis=1, keepdims=True) * xy - pull @ xy)
    return xy
