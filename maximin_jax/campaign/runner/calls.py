"""The job of a user's Python simulator: one call in its user's precision, and what came of it."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import cloudpickle

from maximin_jax.campaign.runs import PLAIN_OUTPUT, RESERVED, Outcome, Point, one_line

# Makes the run with this number at this point. An exception is never the simulator's.
Job = Callable[[int, Point], Outcome]


class Precision(NamedTuple):
    """JAX's settings in the calling thread, which no other thread or process inherits."""

    x64: bool = False
    matmul: str | None = None

    @classmethod
    def current(cls) -> Self:
        config = getattr(sys.modules.get("jax"), "config", None)
        return cls(config.jax_enable_x64, config.jax_default_matmul_precision) if config else cls()

    @contextmanager
    def applied(self) -> Iterator[None]:
        if self == Precision():  # Most simulators never need JAX.
            yield
            return
        import jax

        with jax.enable_x64(self.x64), jax.default_matmul_precision(self.matmul):
            yield


@dataclass(frozen=True)
class Call:
    """A function from a dict of inputs to a number or a dict of outputs."""

    simulator: Callable[..., Any]
    precision: Precision

    @property
    def description(self) -> str:
        """For the record of each run: the function's name, and any settings bound to it."""
        function = getattr(self.simulator, "func", self.simulator)  # As a `partial` has.
        settings = self.simulator.keywords if isinstance(self.simulator, partial) else {}
        name = getattr(function, "__name__", type(function).__name__)
        plain = [f"{k}={v!r}" for k, v in settings.items() if isinstance(v, str | int | float)]
        return one_line(f"the function {name}" + (f" with {', '.join(plain)}" if plain else ""))

    def __call__(self, number: int, point: Point) -> Outcome:
        start, more = time.perf_counter(), {"run": number} if _wants_run(self.simulator) else {}
        outputs: dict[str, float] = {}
        try:
            with self.precision.applied():
                outputs, faults = _read(self.simulator(dict(point), **more), point)
            if faults:
                raise TypeError(faults[0])
        except (Exception, SystemExit) as error:
            reason = one_line(f"{type(error).__name__}: {error}".removesuffix(": "))
            failure = Outcome.of(outputs, time.perf_counter() - start)
            return replace(failure, reason=reason, detail=traceback.format_exc()[-4000:])
        return Outcome.of(outputs, time.perf_counter() - start)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its arrays, and the modules that it imports, would otherwise load as float32."""
        return _unpacked, (cloudpickle.dumps(self.simulator), self.precision)


def _unpacked(simulator: bytes, precision: Precision) -> Call:
    with precision.applied():
        return Call(cloudpickle.loads(simulator), precision)


def _wants_run(simulator: Callable[..., Any]) -> bool:
    """Whether it needs an argument `run` after the inputs."""
    with suppress(TypeError, ValueError):  # Some compiled functions have no signature.
        others = list(inspect.signature(simulator).parameters.values())[1:]
        return any(each.name == "run" and each.default is each.empty for each in others)
    return False


def _read(result: Any, point: Point) -> tuple[dict[str, float], list[str]]:
    """The outputs, and what is wrong with any others. One fault must not cost the rest."""
    if hasattr(result, "to_dict"):
        result = result.to_dict()
    if not isinstance(result, Mapping):
        if (value := _number(result)) is None:
            return {}, [f"the simulator must return a number or a dict of them, not {result!r:.60}"]
        plain = PLAIN_OUTPUT
        while plain in point:
            plain += "_out"
        return {plain: value} if value == value else {}, []  # A NaN may stand for any outputs.
    outputs, faults = {}, []
    for name, given in result.items():
        if not isinstance(name, str) or not name.strip() or name in (*RESERVED, *point):
            faults.append(
                f"an output is named {name!r} (with {given!r:.30}); leave it out, or rename it to "
                f"some text that is no variable and none of {', '.join(RESERVED)}"
            )
        elif (value := _number(given)) is None:
            faults.append(f"the output {name!r} must be one number, not {given!r:.60}")
        else:
            outputs[name] = value
    return outputs, faults


def _number(value: Any) -> float | None:
    if getattr(value, "size", None) == 1:
        value = value.item()
    with suppress(TypeError, ValueError):
        return None if isinstance(value, str | bytes) else float(value)
    return None
