"""The job of a user's Python simulator: one call in its user's precision, and what came of it."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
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

    def __call__(self, number: int, point: Point) -> Outcome:
        start, more = time.perf_counter(), {"run": number} if _wants_run(self.simulator) else {}
        try:
            with self.precision.applied():
                result = self.simulator(dict(point), **more)
                try:
                    outputs = _read(result, point)
                except TypeError as error:
                    error.add_note(f"It returned {result!r:.2000}")  # It may have cost a day.
                    raise
        except (Exception, SystemExit) as error:
            reason = one_line(f"{type(error).__name__}: {error}".removesuffix(": "))
            return Outcome({}, reason, time.perf_counter() - start, traceback.format_exc()[-4000:])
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


def _read(result: Any, point: Point) -> dict[str, float]:
    if hasattr(result, "to_dict"):
        result = result.to_dict()
    if not isinstance(result, Mapping):
        value = _number(result)
        if value != value:  # A plain NaN may stand for any outputs.
            return {}
        plain = PLAIN_OUTPUT
        while plain in point:
            plain += "_out"
        result = {plain: value}
    for name in result:
        if not isinstance(name, str) or not name.strip() or name in (*RESERVED, *point):
            raise TypeError(
                f"an output is named {name!r}; return it in a dict, under some text that is no "
                f"variable and none of {', '.join(RESERVED)}"
            )
    return {name: _number(value) for name, value in result.items()}


def _number(value: Any) -> float:
    if getattr(value, "size", None) == 1:
        value = value.item()
    if not isinstance(value, str | bytes):
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"the simulator must return a number or a dict of numbers, not {value!r:.60}")
