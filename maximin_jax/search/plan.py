"""How the maximin search divides its budget among chains, steps and rounds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maximin_jax.geometry.problem import Problem
from maximin_jax.search import exchange
from maximin_jax.search.costs import StepCost


class Plan(NamedTuple):
    """A `round` runs each of `chains` for `steps`."""

    rounds: int
    chains: int
    steps: int


@dataclass(frozen=True)
class Relaxations:
    # A push must cross the design, so the steps grow with √n and with the dimension.
    base_steps: int = 200
    steps_per_root_point_and_axis: int = 20
    # A huge problem shortens them to afford a few relaxations, but not past what can settle.
    fewest: int = 6
    fewest_steps: int = 100
    # A few points have few optima, so more relaxations would only repeat them.
    most_per_point: int = 80
    # Chains come in pairs, one of which may start from a lattice. Each pair gets this many
    # relaxations before another is added, since hops build on each other.
    per_pair: int = 32
    most_pairs: int = 24
    fewest_rounds: int = 3
    # Most rounds go to hops, which gain more than fresh starts do.
    start_share: float = 0.2
    lattices_per_start: int = 1
    # A design that only has to harden needs so many steps for each point across it.
    settling_steps: int = 600

    def settling(self, problem: Problem, steps: int) -> int:
        return min(steps, int(self.settling_steps * problem.n ** (1 / problem.space.freedom)))

    def plan(self, problem: Problem, effort: float, affordable_steps: float) -> Plan:
        crossing = self.steps_per_root_point_and_axis * problem.n**0.5 * problem.space.freedom
        wanted = min(self.base_steps + crossing, affordable_steps / self.fewest)
        steps = int(max(wanted, self.fewest_steps))
        count = min(affordable_steps / steps, self.most_per_point * effort * (problem.n + 2))
        chains = 2 * int(np.clip(count / self.per_pair, 1, self.most_pairs))
        return Plan(max(int(count / chains), self.fewest_rounds), chains, steps)


@dataclass(frozen=True)
class Filling:
    """How the plan grows on an accelerator."""

    # About as many threads as a large GPU runs at once, at one for each point.
    points: int = 2**16
    most_chains: int = 1024
    # Hops build on each other, so chains are added only while so many rounds remain, and this share
    # of a CPU's.
    fewest_rounds: int = 8
    share_of_rounds: float = 0.5
    # The host starts or kicks each chain: so many seconds, and so many more for each point.
    host_seconds: tuple[float, float] = (1.5e-4, 3e-6)
    # The budget is in core-seconds, and users wait as long as two cores would take.
    cores: int = 2

    def plan(
        self, problem: Problem, effort: float, seconds: float, cost: StepCost, on_cpu: Plan
    ) -> Plan:
        """More chains than a CPU would get, as far as the host keeps up with them."""
        kicking = float(np.dot(self.host_seconds, [1, problem.n]))
        # Not every search needs them all: a few points have few optima.
        most = Relaxations.most_per_point * effort * (problem.n + 2)

        def rounds(chains: int) -> float:
            each = on_cpu.steps * cost.side_by_side(chains) + chains * kicking
            return min(seconds / self.cores / each, most / chains)

        wanted = max(self.fewest_rounds, self.share_of_rounds * on_cpu.rounds)
        filling = min(self.points // problem.n, self.most_chains)
        affordable = (
            each for each in range(on_cpu.chains, filling + 1, 2) if rounds(each) >= wanted
        )
        chains = max(affordable, default=on_cpu.chains)
        # No fewer relaxations than on a CPU, whatever the model says.
        least = -(-on_cpu.rounds * on_cpu.chains // chains)
        return Plan(max(int(rounds(chains)), least), chains, on_cpu.steps)


def relaxations_for(problem: Problem) -> Relaxations:
    # A polygon's bays are filled one hop after another, and its corners take longer to settle in.
    # Straight edges also favour a lattice, if the right one of many is found.
    if problem.space.polygon:
        return Relaxations(base_steps=350, most_pairs=8, start_share=0.3, lattices_per_start=3)
    return Relaxations()


@dataclass(frozen=True)
class Exchanges:
    # Enough to try each point's menu about twice; then new menus gain more.
    base_steps: int = 200
    steps_per_point: int = 60
    # Signals are noticed only between two exchanges.
    longest_seconds: float = 0.5
    # What drawing the menus costs for each coordinate.
    menu_seconds: float = 1e-5
    most_per_point: int = 30
    # With nothing to relax, rounds gain more than chains.
    most_discrete_chains: int = 8
    fewest_rounds: int = 2

    def plan(
        self, problem: Problem, effort: float, seconds: float, chains: int, relaxing: float
    ) -> Plan:
        """`relaxing` is the time of one relaxation, which follows if some axes are continuous."""
        n, cost, slides = problem.n, exchange.step_cost(problem), not problem.space.is_finite
        steps = int(min(self.steps_per_point * n + self.base_steps, self.longest_seconds / cost))
        each = steps * cost + self.menu_seconds * n * problem.space.dimension + slides * relaxing
        count = min(seconds / each, self.most_per_point * effort * (n + 2))
        chains = chains if slides else min(chains, self.most_discrete_chains)
        return Plan(max(int(count / chains), self.fewest_rounds), chains, steps)
