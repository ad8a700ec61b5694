"""The places in a space that lie farthest from a design."""

import numpy as np

from maximin_jax.geometry.space import SearchSpace

_CLIMBERS = 64
_TRIES = 8
# Above this dimension a query visits most of the design, so a cloud that grew with the design would
# take quadratic time.
_TREE_DIMENSIONS = 16
_LARGEST_SLOW_CLOUD = 8192


def largest_holes(
    space: SearchSpace,
    scaled: np.ndarray,
    rng: np.random.Generator,
    cloud: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Feasible centres and radii of the largest holes found, largest first.

    The design is in scaled coordinates, because its points may lie off the space's subspace. A
    given `cloud` of starting places makes for a rough and quick search.
    """
    tree = space.chart.metric.tree(scaled)

    def clearance(points: np.ndarray) -> np.ndarray:
        return tree.query(space.chart.embed(points))[0]

    climbs = 20
    if cloud is None:
        # Neighbour queries slow down with the dimension, where a larger cloud also helps least.
        count = max(40_000 // space.dimension, 8 * len(scaled))
        if space.dimension > _TREE_DIMENSIONS:
            count = min(count, _LARGEST_SLOW_CLOUD)
        cloud = space.scatter(count, rng)
        climbs = min(40 + 10 * space.dimension, 150)
    radii = clearance(cloud)
    chosen = np.argsort(-radii)[:_CLIMBERS]
    centres, radii = cloud[chosen], radii[chosen]
    rows, steps = np.arange(len(centres)), 0.3 * radii / np.sqrt(space.dimension)
    for _ in range(climbs):
        moves = rng.normal(size=(len(centres), _TRIES, space.dimension)) * steps[:, None, None]
        trials = space.snap((centres[:, None] + moves).reshape(-1, space.dimension))
        reached = clearance(trials)
        better = reached > np.repeat(radii, _TRIES)
        better[better.copy()] = space.contains(trials[better])
        reached = np.where(better, reached, -1).reshape(-1, _TRIES)
        best, gained = rows * _TRIES + reached.argmax(axis=1), reached.max(axis=1) > 0
        centres[gained], radii[gained] = trials[best[gained]], reached.ravel()[best[gained]]
        steps *= np.where(gained, 1.1, 0.75)
    order = np.argsort(-radii)
    return centres[order], radii[order]
