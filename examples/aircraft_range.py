"""A surrogate of an engine inside a model of the aircraft, optimised by OpenMDAO.

It needs the extra `openmdao`. The engine here is a formula that stands for a slow simulator.
"""

import numpy as np
import openmdao.api as om

import maximin_jax as mx


def engine(mach, altitude):
    """The fuel burnt for each newton of thrust, in mg/s, at an altitude in km."""
    return 11 * (1 + 0.9 * mach) * np.sqrt(1 - 0.0226 * altitude) + 0.05 * (altitude - 8) ** 2


def aircraft(engine_model):
    """Breguet's range in km, with a drag that rises near the speed of sound."""
    problem = om.Problem(reports=False)
    add = problem.model.add_subsystem
    add("engine", engine_model, promotes=["*"])
    glide = "glide = 18 - 400 * (mach - 0.7) ** 2 - 0.1 * (altitude - 11) ** 2"
    add("airframe", om.ExecComp(glide), promotes=["*"])
    distance = "distance = 0.3 * mach * glide / (9.81e-6 * consumption) * log(1.3)"
    add("mission", om.ExecComp(distance), promotes=["*"])
    problem.model.set_input_defaults("mach", 0.6)
    problem.model.set_input_defaults("altitude", 8.0)
    problem.model.add_design_var("mach", 0.55, 0.85)
    problem.model.add_design_var("altitude", 6, 12, ref=10)
    problem.model.add_objective("distance", ref=-1000)
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-10, disp=False)
    problem.setup()
    problem.run_driver()
    return problem


def surrogate():
    domain = mx.Domain({"mach": (0.55, 0.85), "altitude": (6, 12)})
    runs = domain.to_frame(mx.baselines.sobol(domain, 24))
    return mx.Surrogate(domain).fit(runs, engine(runs.mach, runs.altitude).rename("consumption"))


if __name__ == "__main__":
    best = aircraft(mx.openmdao.component(surrogate()))
    print({name: round(best[name].item(), 3) for name in ("mach", "altitude", "distance")})
    best.check_partials(includes="engine", compact_print=True, form="central", step=1e-4)
