"""Other optimisers on a problem. Each gets a function of the problem's points, and calls it.

Each has its own defaults, but for the options that its docs give for failures and for noise. A
mixture reaches them as a cube, since none takes an equality.
"""

import warnings

import numpy as np


def _on_a_box(problem, simulate):
    if not problem.is_mixture:
        return problem.bounds, simulate
    return [(0, 1)] * problem.dimension, lambda cube: simulate(problem.from_cube(cube))


def with_egobox(problem, simulate, key):
    import egobox as egx

    bounds, simulate = _on_a_box(problem, simulate)
    specs = [
        egx.XSpec(egx.XType.ENUM, [side]) if np.isscalar(side) else egx.XSpec(egx.XType.FLOAT, side)
        for side in bounds
    ]
    start, options = 4 * len(bounds), {}
    if problem.limits:
        options["cstr_specs"] = [egx.CstrSpec.leq(0, tol=1e-12)] * problem.limits
    if problem.fails:
        options["failsafe_strategy"] = egx.FailsafeStrategy.IMPUTATION
    made = []

    def function(points):
        made.extend(points)
        return np.array(list(map(simulate, points)))

    # It gives up if its start has failed, and then begins anew with what is left.
    while (left := problem.budget - len(made)) > 0:
        try:
            optimiser = egx.Egor(specs, n_doe=start, seed=key + 100 * len(made), **options)
            optimiser.minimize(function, max_iters=max(left - start, 1))
            return
        except BaseException as error:
            if type(error).__name__ != "PanicException" and "initial DOE" not in str(error):
                raise


def with_optuna(problem, simulate, key):
    """A failure is told as infinite, which the sampler takes for the worst value so far."""
    import optuna

    bounds, simulate = _on_a_box(problem, simulate)

    def objective(trial):
        results = simulate(
            [
                trial.suggest_categorical(f"x{j}", range(side))
                if np.isscalar(side)
                else trial.suggest_float(f"x{j}", *side)
                for j, side in enumerate(bounds)
            ]
        )
        trial.set_user_attr("limits", results[problem.objectives :].tolist())
        return np.nan_to_num(results[: problem.objectives], nan=np.inf).tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    sampler = optuna.samplers.GPSampler(
        seed=key,
        deterministic_objective=not problem.noise,
        constraints_func=(lambda trial: trial.user_attrs["limits"]) if problem.limits else None,
    )
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.objectives)
    study.optimize(objective, problem.budget)


def with_sb_arch_opt(problem, simulate, key):
    from pymoo.core.variable import Real
    from pymoo.optimize import minimize
    from sb_arch_opt.algo.arch_sbo import get_arch_sbo_gp
    from sb_arch_opt.problems.problems_base import NoHierarchyProblemBase

    class Hidden(NoHierarchyProblemBase):
        def _arch_evaluate(self, x, is_active_out, f_out, *_, **__):
            f_out[:] = list(map(simulate, x))

        def might_have_hidden_constraints(self):
            return True

    warnings.simplefilter("ignore")
    np.random.seed(key)
    hidden = Hidden([Real(bounds=side) for side in problem.bounds])
    algorithm = get_arch_sbo_gp(hidden, init_size=5 * problem.dimension)
    minimize(hidden, algorithm, ("n_eval", problem.budget), seed=key)


PEERS = {"egobox": with_egobox, "Optuna": with_optuna, "SBArchOpt": with_sb_arch_opt}


def applies(peer, problem):
    return {"egobox": problem.objectives == 1, "SBArchOpt": problem.fails}.get(peer, True)
