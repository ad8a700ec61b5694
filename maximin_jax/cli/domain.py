"""From the options to a `Domain`."""

import warnings
from argparse import Namespace

import maximin_jax as mx
from maximin_jax.cli.console import say
from maximin_jax.cli.indicator import load_indicator
from maximin_jax.cli.settings import flag
from maximin_jax.domains.building import read_recipe
from maximin_jax.io.table import Table


def build_domain(
    options: Namespace, earlier: mx.Domain | None = None
) -> tuple[mx.Domain, Table | None]:
    """The domain, and its table if it is a set of candidates.

    An input that has only a distribution keeps the bounds that it has in the `earlier` one.
    """
    kept = dict(zip(earlier.names, earlier.variables, strict=True)) if earlier else {}
    recipe, tests = read_recipe(vars(options), flag, say, kept), {}
    if options.indicator:
        with warnings.catch_warnings(action="ignore"):  # The full domain will give any advice.
            without_indicator = recipe.make(mx.Domain)
        tests = load_indicator(options.indicator, without_indicator)
    domain = recipe.make(mx.Domain, **tests)
    if errors := domain.class_errors:
        say(
            f"Learned the domain with a cross-validated error of {domain.label_error:.1%}: "
            f"{errors['failed']:.1%} of the failed runs, and {errors['worked']:.1%} of the others."
        )
    return domain, recipe.table
