"""The tuning values of each stage of the maximin search.

A pressure is the mean overlap of a point, in spacings; a pair of them is where a relaxation starts
and ends.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Melting:
    # Soft spheres pass each other and hard ones keep their order, so chains draw from a range.
    pressures: tuple[float, float] = (0.05, 0.5)
    # Times √(2 pressure / dimension), about the heat that melts a design. It orders itself best
    # just below that.
    heat: float = 0.16
    heat_range: tuple[float, float] = (0.4, 1.2)
    # Low enough to rank designs by their promise, and high enough to reach in few steps.
    ranking_pressure: float = 2e-4


@dataclass(frozen=True)
class Starting:
    # A start, and the last cooling, have further to go than a hop, and cost this many.
    length: int = 2
    # The attempts at a lattice follow the number of starts, within these limits.
    lattice_attempts: tuple[int, int] = (24, 600)
    # The best lattices with enough points are offered as they are.
    unrelaxed_lattices: int = 2
    # After so many starts for each lattice, random ones are more likely to find something new.
    starts_per_lattice: int = 3
    # Of the usual heat, so that a lattice often keeps its order.
    lattice_heat: tuple[float, float] = (0.05, 1)


@dataclass(frozen=True)
class Hopping:
    # Of relocating points, shaking a patch, and reheating the whole. The first can undo a defect.
    chances: tuple[float, float, float] = (0.55, 0.2, 0.25)
    # Of the usual heat after a kick: none or little, so that the kick stays local.
    kick_heats: tuple[float, float] = (0, 0.3)
    # The chance that a variable at its least dose is left out: never, here and there, or mostly.
    drops: tuple[float, ...] = (0, 0.1, 0.6)
    # Over n, the mean relative loss that a chain accepts at first, to cross to a better optimum.
    slack: float = 0.05
    # By the last hop this share of the chains restarts, each from one of the best few.
    restart_share: float = 0.15
    chains_per_leader: int = 4
    # Promises that agree this closely belong to one optimum.
    same_promise: float = 5e-6
    # Cooling goes on from a little above the ranking pressure to where float32 ends.
    cooling_pressures: tuple[float, float] = (2e-3, 2e-5)


@dataclass(frozen=True)
class Levelling:
    # Of the budget. The rest finds the arrangement, with the discrete variables sliding.
    share: float = 0.5
    # Some chains are kicked before each exchange, and the others go on improving.
    kick_chance: float = 0.3
    # For the continuous axes, after an exchange.
    pressures: tuple[float, float] = (0.1, 1e-4)
    # The mean relative loss that a chain accepts, to leave a plateau.
    slack: float = 0.002
    # That the worst chain is replaced by the best.
    restart_chance: float = 0.3


@dataclass(frozen=True)
class Finishing:
    # From the last cooling on, the work for each design is the host's, so only the best go on.
    finalists: int = 48
    # In float64, for a design too large for the linear programs.
    pressures: tuple[float, float] = (1e-4, 1e-6)
    # Relaxation cannot rank designs this close, so one polish in a few goes to such a rival.
    rival_margin: float = 2e-4
    polishes_per_rival: int = 3
    # A jiggle mostly starts from the best design, and otherwise from any good one.
    best_chance: float = 0.6
    # As powers of ten, in spacings: from changing one contact to changing many.
    jiggle_sizes: tuple[float, float] = (-2.5, -0.8)


MELTING, STARTING, HOPPING = Melting(), Starting(), Hopping()
LEVELLING, FINISHING = Levelling(), Finishing()
