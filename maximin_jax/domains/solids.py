"""A domain as one solid with Euclidean distances, which is what the paper's algorithms need."""

import copy
import warnings

from maximin_jax.domains import expressions
from maximin_jax.domains.constraints import read_constraints
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Categories, Periodic


def solid_part(domain: Domain) -> Domain | None:
    """The domain itself if it is a solid, or without the flat pieces that its switches make.

    There is none if a constraint asks for flat pieces or a surface in so many words.
    """
    if domain.space.is_solid:
        return domain
    variables, solid = dict(zip(domain.names, domain.variables, strict=True)), copy.copy(domain)
    try:
        for each in read_constraints(domain.constraints, variables, find_pins=False):
            counts = any(part.operation == "nonzero" for part in expressions.walk(each.node))
            if counts or (each.is_equation and each.form is None):
                return None
        with warnings.catch_warnings(action="ignore"):
            solid._describe(variables, domain.constraints, domain.scale, solid=True)
            solid._explore(list(domain.space.feasible.indicators), None)
    except ValueError:
        return None
    return solid


def for_annealing(domain: Domain) -> Domain:
    """The solid that the paper's algorithms search, or an error that says why there is none."""
    for name, variable in zip(domain.names, domain.variables, strict=True):
        if isinstance(variable, Categories | Periodic):
            raise ValueError(
                f"The paper's annealing takes Gaussian steps and Euclidean distances, which do not "
                f"fit the {type(variable).__name__} variable {name!r}; use design."
            )
    if (solid := solid_part(domain)) is None:
        raise ValueError(
            "The paper's annealing takes Gaussian steps, which never land on a flat piece or a "
            "curved surface, and this domain is made of those; use design."
        )
    if solid is not domain:
        warnings.warn(
            "Annealing steps never land on a flat piece, such as a switch that is off, so the "
            "designs will miss those; design reaches them.",
            stacklevel=3,
        )
    return solid
