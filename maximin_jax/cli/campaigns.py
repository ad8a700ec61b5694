"""Opening the campaign that the options name, and taking a campaign's file for a model or runs."""

from __future__ import annotations

import os
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import maximin_jax as mx
from maximin_jax.campaign.store import is_campaign_file
from maximin_jax.cli.console import show_warning
from maximin_jax.cli.domain import build_domain
from maximin_jax.cli.settings import key_of
from maximin_jax.io.columns import read_columns

if TYPE_CHECKING:
    import pandas as pd

_DOMAIN_OPTIONS = (
    *("problem", "var", "where", "indicator", "known_points", "polygon", "candidates", "labels"),
    *("label_column", "classifier", "threshold", "inputs", "scale"),
)
_FLAGS = {"replace=True": "--replace", "as_made=True": "--as-made", "pending=True": "--pending"}


def has_domain(options: Namespace) -> bool:
    return any(getattr(options, name) for name in _DOMAIN_OPTIONS)


def domain_of(options: Namespace) -> "mx.Domain":
    """The domain in the options, or else the one in their campaign's file."""
    if has_domain(options) or not os.path.isfile(options.campaign):
        return build_domain(options)[0]
    return mx.Campaign.load(options.campaign).domain


def begin(options: Namespace, domain: "mx.Domain") -> "mx.Campaign":
    return mx.Campaign(domain, options.campaign, key_of(options))


def open_campaign(path: str) -> "mx.Campaign":
    """For a command that chooses no runs, and so needs no indicator."""
    return mx.Campaign._from_file(path, None, must_be_whole=False)


def load_model(path: str) -> "mx.Kriging | mx.Surrogate":
    return open_campaign(path).surrogate if is_campaign_file(path) else mx.load_model(path)


def read_existing(paths: str | Sequence[str], domain: "mx.Domain") -> pd.DataFrame:
    """The points in tables and campaigns. Failed and pending runs count."""
    import pandas as pd

    names, parts = domain.names, []
    for path in [paths] if isinstance(paths, str) else paths:
        if not (Path(path).is_file() and is_campaign_file(path)):
            parts.append(read_columns(path, names, domain.categories))
            continue
        campaign = open_campaign(path)
        if missing := [name for name in names if name not in campaign.domain.names]:
            raise ValueError(
                f"The campaign {path} has no variable {missing[0]!r}; check the domain."
            )
        parts.append(campaign.runs[list(names)])
    return pd.concat(parts, ignore_index=True)


def in_flags(message: object) -> str:
    """Advice that names the command's options in place of the library's arguments."""
    text = str(message)
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)
    return text


@contextmanager
def naming_flags() -> Iterator[None]:
    """A block whose errors and warnings are `in_flags`."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: show_warning(in_flags(message))
            yield
    except ValueError as error:
        raise ValueError(in_flags(error)) from None
