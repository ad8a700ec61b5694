"""A domain as JSON and arrays, for the files that hold one."""

import warnings
from dataclasses import astuple
from typing import Any, get_args

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.identity import identify
from maximin_jax.domains.variables import Log, Periodic, Variable

_VARIABLES: dict[str, Any] = {kind.__name__: kind for kind in (*get_args(Variable), Log, Periodic)}
# Points of the domain, from which even a thin one can be explored again.
_KNOWN_POINTS = 64
_SOURCES = {"outline": "polygon", "candidates": "candidates", "runs": "labels", "labels": "labels"}

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def describe_plainly(domain: Domain) -> tuple[Header, Arrays]:
    """The variables and constraints alone."""
    header = {
        "names": list(domain.names),
        "variables": [(type(each).__name__, astuple(each)) for each in domain.variables],
        "constraints": list(domain.constraints) if domain.candidates is None else [],
        "scale": domain.scale,
    }
    return header, {"known_points": domain.space.to_user(domain.space.pool[:_KNOWN_POINTS])}


def rebuild_plainly(header: Header, arrays: Arrays) -> Domain:
    options = {"scale": header["scale"], "known_points": arrays["known_points"]}
    with warnings.catch_warnings(action="ignore"):  # Any advice was given when it was made.
        return Domain(_variables(header), header["constraints"], **options)


def describe(domain: Domain) -> tuple[Header, Arrays]:
    """All that can be stored. Of a function, that is only its verdicts on some points."""
    header, arrays = describe_plainly(domain)
    header |= {"kind": "function" if domain.has_own_test else "plain"}
    if domain.candidates is not None and domain.label_error is None:
        header |= {"kind": "candidates", "filters": list(domain.constraints)}
        arrays["candidates"] = domain.candidates
    elif domain.polygon is not None:
        header["kind"], arrays["outline"] = "polygon", np.frombuffer(domain.polygon.wkb, np.uint8)
    elif domain._teaching is not None:
        arrays["runs"], arrays["labels"], header["learning"] = domain._teaching
        header["kind"] = "labels"
    elif domain.has_own_test:
        arrays["probes"] = identify(domain, {}).probes
        arrays["verdicts"] = domain.contains(arrays["probes"])
    return header, arrays


def rebuild(header: Header, arrays: Arrays) -> Domain | None:
    """The domain that `describe` described, or None if it has a function."""
    names, kind, shared = header["names"], header["kind"], {"scale": header["scale"]}
    shared["constraints"] = header.get("filters", header["constraints"])
    with warnings.catch_warnings(action="ignore"):
        if kind == "candidates":
            columns = dict(zip(names, arrays["candidates"].T, strict=True))
            return Domain.from_candidates(columns, **shared)
        if kind == "polygon":
            import shapely

            outline = shapely.from_wkb(arrays["outline"].tobytes())
            return Domain.from_polygon(outline, names=names, **shared)
        if kind == "labels":
            options = {"bounds": _variables(header), **header["learning"], **shared}
            return Domain.from_labels(arrays["runs"], arrays["labels"], **options)
    return rebuild_plainly(header, arrays) if kind == "plain" else None


def difference(header: Header, arrays: Arrays, domain: Domain) -> str | None:
    """The first way in which `domain` is not the stored one, as a phrase."""
    ours, our_arrays = describe(domain)
    if ours["names"] != header["names"]:
        return f"its variables are {header['names']}, not {ours['names']}"
    if ours["kind"] != header["kind"]:
        return f"it is {_kind(header)}, not {_kind(ours)}"
    for name, source in _SOURCES.items():
        if name in arrays and not _is_same(name, arrays[name], our_arrays[name]):
            return f"it has other {source}" if source != "polygon" else "it has another polygon"
    for (name, stored), own in zip(_variables(header).items(), domain.variables, strict=True):
        if stored != own:
            return f"its variable {name!r} is {_spelled(stored)}, not {_spelled(own)}"
    theirs = header.get("filters", header["constraints"])
    if _unspaced(theirs) != _unspaced(domain.constraints):
        return f"its constraints are {theirs}, not {list(domain.constraints)}"
    if not np.array_equal(header["scale"], ours["scale"]):
        return f"its scale is {header['scale']!r}, not {ours['scale']!r}"
    if header.get("learning") != ours.get("learning"):
        return f"it was learned with {header['learning']}, not {ours['learning']}"
    if "probes" in arrays and (domain.contains(arrays["probes"]) != arrays["verdicts"]).any():
        return "its indicator gave other answers"
    return None


def _variables(header: Header) -> dict[str, Any]:
    variables = [_VARIABLES[kind](*values) for kind, values in header["variables"]]
    return dict(zip(header["names"], variables, strict=True))


def _is_same(name: str, stored: np.ndarray, own: np.ndarray) -> bool:
    if name != "outline":
        return np.array_equal(stored, own)
    import shapely  # Its versions order the same vertices in different ways.

    return bool(shapely.equals(*shapely.from_wkb([stored.tobytes(), own.tobytes()])))


def _kind(header: Header) -> str:
    return {
        "plain": "given by bounds and constraints alone",
        "function": "cut by an indicator",
        "candidates": "a table of candidates",
        "polygon": "a polygon",
        "labels": "learned from labels",
    }[header["kind"]]


def _spelled(variable: Any) -> str:
    kind = type(variable).__name__.replace("Continuous", "")
    return f"{kind}({', '.join(map(str, astuple(variable)))})"


def _unspaced(constraints: Any) -> set[str]:
    return {"".join(text.split()) for text in constraints}
