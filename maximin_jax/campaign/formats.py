"""A command's number formats, which limit the points that its program can be given."""

from collections.abc import Mapping, Sequence

import numpy as np

from maximin_jax.campaign.learner.rounding import Rounding
from maximin_jax.campaign.runner.slots import written
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Continuous

_TRIED_POINTS = 2048


def rounding_for(domain: Domain, formats: Mapping[str, Sequence[str]]) -> Rounding | None:
    """What the formats do to points, if anything. It is an error if they spoil the domain."""
    _check_kinds(domain, formats)
    numeric = {
        column: [form for form in formats.get(name, ()) if form]
        for column, name in enumerate(domain.names)
        if name not in domain.categories and any(formats.get(name, ()))
    }

    def rounding(points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for column, forms in numeric.items():
            # Twice, so that the coarsest of several has the last word. Adding 0 turns -0 into 0.
            for form in forms * min(len(forms), 2):
                points[:, column] = [
                    float(written(x, form)) + 0 for x in points[:, column].tolist()
                ]
        return points

    points = domain.space.to_user(domain.space.pool[:_TRIED_POINTS])
    rounded = rounding(points)
    for column, forms in numeric.items():
        name, before, after = domain.names[column], points[:, column], rounded[:, column]
        has_levels = not isinstance(domain.variables[column], Continuous)
        if (has_levels or domain.candidates is not None) and (before != after).any():
            lost = before[before != after][0]
            raise ValueError(
                f"{{{name}:{forms[0]}}} cannot write {lost:.10g}; give it more digits."
            )
        if np.ptp(before) and not np.ptp(after):
            raise ValueError(
                f"{{{name}:{forms[0]}}} writes every value as {after[0]:g}; give it more digits."
            )
    if not domain.contains(rounded).any():
        raise ValueError(
            "The formats round every point out of the domain; give them more digits, or leave them "
            "out, which keeps all."
        )
    return rounding if numeric else None


def _check_kinds(domain: Domain, formats: Mapping[str, Sequence[str]]) -> None:
    for name, forms in formats.items():
        is_text = name in domain.categories or (name == "here" and name not in domain.names)
        for form in forms:
            try:
                written("" if is_text else 1.0, form)
            except ValueError:
                kind, example = ("text", "8s") if is_text else ("a number", "02d, .3f or 10.4E")
                raise ValueError(
                    f"{{{name}:{form}}} is no format for {kind}; write one such as {example}."
                ) from None
