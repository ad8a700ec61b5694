"""The criteria that `design` takes, by name."""

from maximin_jax.criteria import imse, maxpro, minimax, predict
from maximin_jax.criteria.objective import Objective

CRITERIA: dict[str, type[Objective] | None] = {
    "maximin": None,  # It has a search of its own, which needs no objective.
    "minimax": minimax.Minimax,
    "imse": imse.MeanVariance,
    "maxpro": maxpro.MaxPro,
    "predict": predict.TypicalVariance,
}
