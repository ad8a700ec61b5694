"""What tells one domain from another in a stored file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.runtime.checkpoints import Subject, digest


def identify(domain: Domain, settings: Mapping[str, Any]) -> Subject:
    """The domain's description with a call's `settings`, and points in and around it."""
    kinds = [[type(each).__name__, *vars(each).values()] for each in domain.variables]
    description = {
        "variables": list(zip(domain.names, kinds, strict=True)),
        "constraints": domain.constraints,
        "scale": domain.scale,
        "candidates": None if domain.candidates is None else digest(domain.candidates),
    }
    space = domain.space
    around = np.random.default_rng(0).uniform(space.lower, space.upper, (512, space.dimension))
    probes = space.chart.decode(np.vstack([space.pool[:256], around]))
    return Subject({**description, **settings}, probes, domain.contains)
