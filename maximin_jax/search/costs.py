"""What a step of relaxation costs. The models size the work, and only that."""

from dataclasses import dataclass
from typing import NamedTuple

from maximin_jax.geometry.boundary import Boundary
from maximin_jax.geometry.problem import Problem
from maximin_jax.search import spheres


@dataclass(frozen=True)
class Costs:
    """Nanoseconds of a CPU core for each point in one step."""

    dense_pair: float = 2.5
    dense_pair_axis: float = 0.08
    listed_pair: float = 2
    listed_pair_axis: float = 1.3
    # Finding one neighbour, once a block: for each axis with a tree, else for each other point.
    tree_axis: float = 80
    scan_point: float = 0.15
    tree_building: float = 30
    # For each axis: meeting a wall, and renewing those that are not constant.
    meeting: float = 4
    renewing: float = 15
    # A call of an opaque test, beside its own cost, and the calls for each axis.
    probe: float = 100
    probes_per_axis: float = 0.1
    # Shared by all the points of a chain.
    probing_overhead: float = 4000
    listed_overhead: float = 1000
    dense_overhead: float = 15_000


@dataclass(frozen=True)
class Accelerator:
    """Fitted to an H100: a device that is far from these takes more or less time."""

    # A step launches some twenty kernels, however few chains there are.
    launching_seconds: float = 3.5e-5
    # Beyond that, the device does the work of so many cores: 430 in the plane, and 140 in 8-D.
    cores: int = 200


COSTS, ACCELERATOR = Costs(), Accelerator()


class StepCost(NamedTuple):
    """Core-seconds for one chain, and the part of them that stays on the host."""

    total: float
    on_host: float

    def side_by_side(self, chains: int) -> float:
        """The seconds of one step of all the chains on an accelerator."""
        computing = chains * (self.total - self.on_host) / ACCELERATOR.cores
        return ACCELERATOR.launching_seconds + computing + chains * self.on_host


def step_cost(problem: Problem, boundary: Boundary, listed: int, uses_tree: bool) -> StepCost:
    """`listed` is the number of neighbours that each point lists, or 0 for all pairs."""
    n, total, dimension, walls = problem.n, problem.total, problem.space.dimension, boundary.count
    each, on_host = total * (COSTS.dense_pair + COSTS.dense_pair_axis * dimension), []
    if listed:
        by_tree, by_scan = COSTS.tree_axis * dimension, COSTS.scan_point * total
        listing = (by_tree if uses_tree else by_scan) / spheres.TUNING.block
        each = listed * (COSTS.listed_pair_axis * dimension + COSTS.listed_pair + listing)
    each += COSTS.meeting * dimension * (1 + walls)
    if not boundary.is_constant:
        on_host.append(COSTS.renewing * dimension * walls**0.5)
    if boundary.is_probed:
        test = 1e9 * sum(indicator.cost for indicator in problem.space.feasible.indicators)
        probes = COSTS.probes_per_axis + COSTS.probes_per_axis * dimension
        on_host.append((COSTS.probe + test) * probes + COSTS.probing_overhead / n)
    elif problem.space.polygon:
        on_host.append(COSTS.probing_overhead / n)
    on_host.append(COSTS.tree_building * uses_tree * total / n)
    for part in on_host:
        each += part
    if uses_tree:
        on_host.append(listed * listing)
    overhead = COSTS.listed_overhead if listed else COSTS.dense_overhead
    return StepCost(1e-9 * (n * each + overhead), 1e-9 * n * sum(on_host))
