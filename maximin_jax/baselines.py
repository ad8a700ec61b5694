"""The designs that the paper compares with. Each is an (n, d) array in the user's units."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.arguments import MAX_POINTS, Key, check_count, generator
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.domains.solids import solid_part
from maximin_jax.geometry.sampling import Cells
from maximin_jax.geometry.space import SearchSpace

__all__ = ["sobol", "truncated_lhs", "uniform"]

_MOST_DRAWS = 2**24
_POWER = 10


class TooThinError(ValueError):
    """The domain fills too little of its box for a design that is cut from the box."""


def uniform(domain: Domain, n: int, key: Key = 0) -> np.ndarray:
    """Draw a design at random.

    Args:
        domain: The region.
        n: The number of points, at most 100,000.
        key: An int or a JAX key.

    Returns:
        An (n, d) array of different uniform points.

    Raises:
        ValueError: If the domain has fewer than n points.
    """
    n = _check(domain, n)
    return domain.space.to_user(domain.space.distinct_sample(n, n, generator(key)))


def sobol(domain: Domain, n: int, key: Key = 0, *, scramble: bool = True) -> np.ndarray:
    """Take the first different points of a Sobol' sequence that fall in the domain.

    Args:
        domain, n, key: As in `uniform`.
        scramble: Scramble the sequence by the key. The paper's is not scrambled.

    Returns:
        An (n, d) array.

    Raises:
        ValueError: If the domain fills too little of its box, or has no solid part.

    Example:
        >>> import maximin_jax as mx
        >>> mx.baselines.sobol(mx.Domain([(0, 8)]), 4, scramble=False).ravel().tolist()
        [0.0, 4.0, 6.0, 2.0]
    """
    from scipy.stats import qmc

    n, domain = _check(domain, n), _solid(domain)
    cells = Cells(domain.space.feasible)
    engine = qmc.Sobol(domain.space.dimension, scramble=scramble, rng=generator(key))
    found = np.zeros((0, len(domain.names)))
    expected = n * cells.volume / domain.space.sampler.volume
    while len(found) < n:
        # Some rows of a table may be nearest to hardly any point of the box.
        if expected > _MOST_DRAWS or engine.num_generated > 30 * expected + 2**14:
            raise TooThinError(f"Sobol' points do not reach {n} points of the domain; use uniform.")
        batch = engine.random(min(max(engine.num_generated, 256), 2**16))
        found = _first_occurrences(np.vstack([found, _cut(domain.space, cells, batch)]))
    return found[:n]


def truncated_lhs(domain: Domain, n: int, key: Key = 0, *, steps: int = 20_000) -> np.ndarray:
    """Cut a maximin Latin hypercube on the box down to the domain.

    Args:
        domain, n, key: As in `uniform`.
        steps: The swaps by which the annealing of Morris and Mitchell (1995) improves it.

    Returns:
        An array of about n points.

    Raises:
        ValueError: If the hypercube would need over 100,000 points, or there is no solid part.
    """
    n, domain = _check(domain, n), _solid(domain)
    cells, rng = Cells(domain.space.feasible), generator(key)
    steps = check_count("steps", steps, 0, 10**7)
    size = n * cells.volume / domain.space.sampler.volume
    if size > MAX_POINTS:
        raise TooThinError(
            f"About {n} points in the domain need a hypercube of {size:.3g}, and the limit is "
            f"{MAX_POINTS:,}; use uniform or sobol."
        )
    size, dimension = round(size), domain.space.dimension
    ranks = rng.permuted(np.tile(np.arange(size, dtype=float), (dimension, 1)), axis=1)
    if steps and size > 2:
        swaps = rng.integers((dimension, size, size), size=(steps, 3))
        tolerances = np.geomspace(1, 1e-3, steps) / size * rng.exponential(size=steps)
        with jax.enable_x64(True):
            ranks = np.asarray(_anneal_swaps(ranks, swaps, tolerances))
    return _first_occurrences(_cut(domain.space, cells, (ranks.T + 0.5) / size))


@jax.jit
def _anneal_swaps(
    ranks: Float[Array, "d n"], swaps: Array, tolerances: Array
) -> Float[Array, "d n"]:
    """Lower φ_p = (Σ distance^−p)^(1/p) by swapping two entries of one column at a time."""
    numbers = jnp.arange(ranks.shape[1])

    def energy(ranks: Array, point: Array, partner: Array) -> Array:
        squared = sum((row - row[point]) ** 2 for row in ranks)
        return jnp.where(
            (numbers == point) | (numbers == partner), 0, squared ** -(_POWER // 2)
        ).sum()

    def step(carry: tuple[Array, Array], draw: tuple[Array, Array]) -> tuple[tuple, None]:
        (ranks, total), ((axis, one, other), tolerance) = carry, draw
        swapped = ranks.at[axis, one].set(ranks[axis, other]).at[axis, other].set(ranks[axis, one])
        change = energy(swapped, one, other) + energy(swapped, other, one)
        change -= energy(ranks, one, other) + energy(ranks, other, one)
        accepted = change < total * jnp.expm1(_POWER * tolerance)
        return (jnp.where(accepted, swapped, ranks), total + accepted * change), None

    total = jax.lax.map(lambda point: energy(ranks, point, point), numbers).sum() / 2
    return jax.lax.scan(step, (ranks, total), (swaps, tolerances))[0][0]


def _check(domain: Domain, n: int) -> int:
    check_domain(domain)
    return check_count("n", n, 1, MAX_POINTS)


def _solid(domain: Domain) -> Domain:
    if (solid := solid_part(domain)) is None:
        raise TooThinError("No point of a box lands on flat pieces or a surface; use uniform.")
    return solid


def _cut(space: SearchSpace, cells: Cells, unit_points: np.ndarray) -> np.ndarray:
    """The points of the unit cube that land in the domain, in the user's units."""
    points = cells.place(cells.lower + cells.widths * unit_points)
    points = points if space.chart.discrete else space.snap(points)
    return space.to_user(points[space.contains(points)])


def _first_occurrences(points: np.ndarray) -> np.ndarray:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
