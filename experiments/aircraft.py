"""A public stand-in for the paper's proprietary engine: an A320's fuel flow by OpenAP.

OpenAP gives drag, thrust and fuel flow. The ranges, the bank angle, the extra drag and the rule for
a feasible flight condition are this project's choices.
"""

import warnings
from functools import cache
from importlib import import_module

import jax.numpy as jnp
import numpy as np

BOUNDS = {
    "altitude (ft)": (0, 41_000),
    "Mach": (0.25, 0.82),
    "mass (kg)": (45_000, 78_000),
    "temperature offset (K)": (-15, 15),
    "vertical speed (ft/min)": (-1000, 3500),
    "acceleration (m/s²)": (-0.1, 0.5),
    "bank (°)": (0, 30),
    "extra drag": (0, 0.004),
}


@cache
def _models(xp):
    """OpenAP's models, computing in NumPy or in JAX."""
    with warnings.catch_warnings():  # importing OpenAP changes the warning filters
        wing_area = import_module("openap.prop").aircraft("A320")["wing"]["area"]
        openap = import_module("openap" if xp is np else "openap.jax")
        parts = openap.Drag("A320"), openap.Thrust("A320"), openap.FuelFlow("A320")
    return openap.aero, wing_area, *parts


def _fly(points, xp=np):
    """The thrust that each flight condition needs, and whether it can be flown."""
    aero, wing_area, drag, engine, _ = _models(xp)
    feet, mach, mass, warmth, climb, acceleration, bank, extra_drag = xp.transpose(points)
    height = feet * aero.ft
    speed = aero.mach2tas(mach, height, warmth)
    knots, load = speed / aero.kts, mass / xp.cos(xp.radians(bank))
    force = 0.5 * aero.density(height, warmth) * speed**2 * wing_area
    thrust = drag.clean(load, knots, feet, climb, warmth) + extra_drag * force
    thrust += mass * (aero.g0 * climb * aero.fpm / speed + acceleration)
    return thrust, (
        (thrust >= engine.descent_idle(knots, feet, warmth))
        & (thrust <= engine.climb(knots, feet, climb, warmth))
        & (load * aero.g0 / force <= 1.3)
        & (aero.tas2cas(speed, height, warmth) <= 350 * aero.kts)
    )


def is_feasible(points):
    return _fly(points)[1]


def indicator(point):
    """The same test of one point in JAX, which annealing can call millions of times."""
    return _fly(point, jnp)[1]


def fuel_flow(points):
    """In kg/s."""
    return _models(np)[-1].at_thrust(_fly(points)[0])
