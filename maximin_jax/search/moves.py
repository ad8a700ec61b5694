"""The kicks that take a design out of a local optimum."""

from dataclasses import dataclass

import numpy as np

from maximin_jax.geometry.problem import Problem, lift
from maximin_jax.geometry.starts import part_of_cloud


@dataclass(frozen=True)
class Tuning:
    # Holes are found only roughly, since relaxation then moves the point into place.
    places_per_point: int = 4
    fewest_places: int = 256
    tree_slack: float = 0.2
    # Up to this many points, one matrix product is cheaper than building a tree.
    most_without_tree: int = 500
    # The mean number of points relocated: few, so that most of a good design survives.
    relocations: float = 1.5
    points_per_extra_relocation: int = 300
    # A shake covers a ring or a few of neighbours, and moves them by this share of the spacing:
    # enough to change who touches whom.
    patch_sizes: tuple[int, int] = (4, 40)
    shake_lengths: tuple[float, float] = (0.2, 0.8)


TUNING = Tuning()


def resized(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exactly n points: a random choice from `points`, or all of them and some of their holes."""
    if len(points) >= problem.n:
        return rng.choice(points, problem.n, replace=False)
    return np.vstack([points, holes(problem, points, problem.n - len(points), rng)])


def holes(problem: Problem, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` places far from `points`, from the earlier runs and from each other."""
    cloud = part_of_cloud(
        problem, max(TUNING.fewest_places, TUNING.places_per_point * problem.n), rng
    )
    if len(outposts := problem.space.outposts):
        cloud = np.vstack([cloud, rng.choice(outposts, len(cloud) // 2)])
    taken, places = np.vstack([lift(points), problem.lifted]), lift(cloud)
    if not len(taken):
        return cloud[:count]
    if len(taken) > TUNING.most_without_tree or not problem.space.metric.is_plain:
        gaps = problem.space.metric.tree(taken).query(places, eps=TUNING.tree_slack)[0]
    else:
        taken, places = taken - places[0], places - places[0]
        products = (taken**2).sum(axis=1)[:, None] - 2 * taken @ places.T
        gaps = np.sqrt(np.maximum(products.min(axis=0) + (places**2).sum(axis=1), 0))
    return problem.farthest(cloud, count, gaps)


def relocated(
    problem: Problem, points: np.ndarray, stress: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A few of the most squeezed points moved into the largest holes.

    This is the argument of the paper's section 2, and it also shares points between separate parts.
    """
    mean = TUNING.relocations + problem.n / TUNING.points_per_extra_relocation
    count = min(problem.n, int(rng.geometric(1 / mean)))
    chosen = np.argsort(_urgency(stress, rng))[-count:]
    moved = points.copy()
    moved[chosen] = holes(problem, points, count, rng)
    return moved


def shaken(
    problem: Problem, points: np.ndarray, stress: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The points around a squeezed one, displaced at random."""
    centre = points[np.argmax(_urgency(stress, rng))]
    near = np.argsort(problem.space.metric.squared(points, centre))[
        : rng.integers(*TUNING.patch_sizes)
    ]
    size = rng.uniform(*TUNING.shake_lengths) * problem.spacing / problem.space.freedom**0.5
    moved = points.copy()
    steps = size * rng.normal(size=moved[near].shape) * problem.space.continuous
    moved[near] = problem.space.clip(moved[near] + steps)
    return moved


def _urgency(stress: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random rank that favours squeezed points, and is fair if none is."""
    return (stress + 1e-12) * rng.exponential(size=len(stress))
