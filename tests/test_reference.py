"""Every public name is in the reference, and its docstring gives arguments, result and errors."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import docstring_parser
import pytest

import maximin_jax as mx

# What the package's own layers ask of a variable, a domain, a goal or a state.
INTERNAL = {
    *("low", "high", "count", "level", "index", "nearest"),
    *("read", "objectives", "signs", "conditions", "point", "with_noise"),
}
# Classes that users get, but do not make.
RESULTS = {"Design", "Score", "Study", "Kernel", "Status"}
# They have no error of their own, beyond that of a model which is not fitted.
CHECK_NOTHING = {
    *("Command", "Kriging", "Surrogate", "Kriging.predictor", "Surrogate.predictor"),
    *("Design.plot", "Study.plot", "annealing.Kernel.step", "annealing.Kernel.decode"),
    "kriging.Correlation.diagonal",
}
MAIN = "Domain design score anneal annealing.build_kernel compare_designs gp.fit gp.predict Kriging"
MAIN += " Surrogate Campaign Campaign.ask Command Optimize Probability"


def exported():
    for name in mx.__all__:
        if inspect.ismodule(found := getattr(mx, name)):
            yield from ((f"{name}.{inner}", getattr(found, inner)) for inner in found.__all__)
        else:
            yield name, found


def members(name, kind):
    for inner, member in vars(kind).items():
        is_ours = not inner.startswith(("_", "set_")) and inner not in INTERNAL
        if is_ours and isinstance(member, property | cached_property):
            yield f"{name}.{inner}", member
        elif is_ours and inspect.isfunction(getattr(member, "__func__", member)):
            yield f"{name}.{inner}", getattr(kind, inner)


EXPORTED = dict(exported())
PUBLIC = EXPORTED | {
    inner: member
    for name, kind in EXPORTED.items()
    if inspect.isclass(kind)
    for inner, member in members(name, kind)
}


def is_called(found):
    if inspect.isclass(found):
        is_record = issubclass(found, tuple) or found.__module__.startswith("maximin_jax.gp")
        return not is_record and found.__name__ not in RESULTS
    return callable(found)


def test_the_reference_lists_every_name():
    pages = Path(__file__).parents[1].glob("docs/reference/*.rst")
    listed = re.findall(r"^\.\. auto\w+:: maximin_jax\.([\w.]+)", "".join(map(read, pages)), re.M)
    assert EXPORTED.keys() - set(listed) == set()


def read(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_whole(name):
    found = PUBLIC[name]
    assert found.__doc__
    assert ">>>" in found.__doc__ or name not in MAIN.split()
    parsed = docstring_parser.parse(found.__doc__, docstring_parser.Style.GOOGLE)
    if not is_called(found):
        # Sphinx would take the words before a colon for a type.
        assert inspect.isclass(found) or ": " not in parsed.short_description
        return
    signature = inspect.signature(found)
    described = [each.arg_name for each in parsed.params if each.args[0] == "param"]
    arguments = signature.parameters.keys() - {"self"}
    assert set(re.findall(r"\w+", " ".join(described))) == arguments
    if not inspect.isclass(found):
        assert (parsed.returns is None) == (signature.return_annotation is None)
    if parsed.returns:
        assert ": " not in parsed.returns.description.partition("\n")[0]
        assert parsed.returns.type_name is None
    assert parsed.raises or not arguments or name in CHECK_NOTHING
