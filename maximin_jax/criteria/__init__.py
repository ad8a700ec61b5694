"""How good a design is. Each criterion's module has its exact value and its loss for the search."""

from maximin_jax.criteria.scores import Score, score

__all__ = ["Score", "score"]
