"""A model as a component of OpenMDAO, which `pip install openmdao` brings."""

from typing import Any

import jax
import numpy as np

from maximin_jax.arguments import check_count
from maximin_jax.campaign.loop import Campaign
from maximin_jax.export.naming import identifiers
from maximin_jax.kriging.model import Kriging
from maximin_jax.surrogate.model import Surrogate

__all__ = ["component"]
MOST_POINTS = 100_000


def component(model: Kriging | Surrogate | Campaign, vec_size: int = 1) -> Any:
    """Make a model a part of an OpenMDAO system.

    A name that is no Python identifier is made into one: `Mass (kg)` becomes `Mass_kg`. A category
    is a discrete input, which takes its name.

    Args:
        model: A fitted model, or a campaign, which stands for its surrogate.
        vec_size: How many points it takes at once, at most 100,000.

    Returns:
        An `ExplicitComponent` that gives the predictions, with exact partial derivatives.

    Raises:
        ImportError: If OpenMDAO is not installed.
        ValueError: For a wrong argument, or a model that is not fitted.
    """
    if not isinstance(model, Kriging | Surrogate | Campaign):
        raise ValueError(f"model must be a Kriging, a Surrogate or a Campaign, not {model!r:.60}.")
    fitted = model.surrogate if isinstance(model, Campaign) else model
    try:  # Not sooner, for OpenMDAO turns on JAX's float64 for the whole process.
        from openmdao.core.explicitcomponent import ExplicitComponent
    except ImportError:
        raise ImportError("A component needs OpenMDAO; pip install openmdao.") from None
    kind = type("SurrogateComp", (_Component, ExplicitComponent), {})
    return kind(fitted, check_count("vec_size", vec_size, 1, MOST_POINTS))


class _Component:
    """The methods of an `ExplicitComponent`, to be mixed with that class."""

    add_input: Any
    add_discrete_input: Any
    add_output: Any
    declare_partials: Any

    def __init__(self, model: Kriging | Surrogate, size: int) -> None:
        super().__init__()
        predict, runs = model.predictor(), model.X_train_
        labels = getattr(model, "feature_names_in_", [f"x{j + 1}" for j in range(runs.shape[1])])
        names = [*labels, *model.output_names_]
        # The names that will do keep their places, whatever is made of the others.
        plain = [name for name in dict.fromkeys(names) if name.isidentifier()]
        others = iter(identifiers([*plain, *names])[len(plain) :])
        words = [
            name if name in plain and name not in names[:at] else word
            for at, (name, word) in enumerate(zip(names, others, strict=True))
        ]
        self._input_names, self._output_names = words[: len(labels)], words[len(labels) :]
        known = getattr(model, "categories_", {})
        self._categories = {words[j]: known[name] for j, name in enumerate(labels) if name in known}
        self._start, self._size, self._predict = runs[0], size, predict
        self._slopes = jax.jit(jax.vmap(jax.jacfwd(predict)))

    def setup(self) -> None:
        for name, start in zip(self._input_names, self._start, strict=True):
            if name in self._categories:
                self.add_discrete_input(name, self._categories[name][int(start)])
            else:
                self.add_input(name, np.full(self._size, start))
        for name in self._output_names:
            self.add_output(name, shape=self._size)

    def setup_partials(self) -> None:
        diagonal = np.arange(self._size)
        for name in self._input_names:
            if name not in self._categories:
                self.declare_partials(self._output_names, name, rows=diagonal, cols=diagonal)

    def compute(self, inputs: Any, outputs: Any, discrete: Any = None, _: Any = None) -> None:
        with jax.enable_x64(True):
            found = np.reshape(self._predict(self._points(inputs, discrete)), (self._size, -1))
        for name, column in zip(self._output_names, found.T, strict=True):
            outputs[name] = column

    def compute_partials(self, inputs: Any, partials: Any, discrete: Any = None) -> None:
        with jax.enable_x64(True):
            slopes = np.asarray(self._slopes(self._points(inputs, discrete)))
        slopes = slopes.reshape(self._size, len(self._output_names), -1)
        for k, j in np.ndindex(slopes.shape[1:]):
            if self._input_names[j] not in self._categories:
                partials[self._output_names[k], self._input_names[j]] = slopes[:, k, j]

    def _points(self, inputs: Any, discrete: Any) -> np.ndarray:
        points = np.empty((self._size, len(self._input_names)))
        for column, name in enumerate(self._input_names):
            if (known := self._categories.get(name)) and discrete[name] not in known:
                raise ValueError(f"{name} is {discrete[name]!r}; set it to one of {known}.")
            points[:, column] = known.index(discrete[name]) if known else inputs[name]
        return points
