"""What a campaign can aim at, as users state it and as files hold it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

from maximin_jax.domains.distributions import Distribution, read_distributions

MOST_OBJECTIVES, MOST_LIMITS = 4, 100
# The goal of a campaign that has no other.
ACCURACY = "accuracy"

Texts = str | Iterable[str] | None


@dataclass(frozen=True, init=False)
class Optimize:
    """The goal of finding the best design, or with several objectives the Pareto set.

    Args:
        minimize, maximize: One to four objectives in all. Each is the name of an output or of an
            input, or a formula of them such as "lift / drag".
        subject_to: Limits in the constraint language, which may name outputs and inputs.

    Raises:
        ValueError: For no objective or more than four, or more than 100 limits. The formulas are
            checked by the call that gets the goal.

    Example:
        >>> import maximin_jax as mx
        >>> print(mx.Optimize(minimize="drag", subject_to=["lift >= 0.8"]))
        minimize drag subject to lift >= 0.8
    """

    minimize: tuple[str, ...]
    maximize: tuple[str, ...]
    subject_to: tuple[str, ...]

    def __init__(
        self, minimize: Texts = None, maximize: Texts = None, subject_to: Texts = None
    ) -> None:
        given = {"minimize": minimize, "maximize": maximize, "subject_to": subject_to}
        for name, texts in given.items():
            object.__setattr__(self, name, _texts(name, texts))
        if not 1 <= len(self.objectives) <= MOST_OBJECTIVES:
            raise ValueError(
                f"A goal takes 1 to {MOST_OBJECTIVES} objectives, not {len(self.objectives)}; "
                "name them to minimize or maximize, and make any others limits."
            )
        if both := set(self.minimize) & set(self.maximize):
            raise ValueError(f"{min(both)!r} is both minimized and maximized; keep one.")
        if len(self.subject_to) > MOST_LIMITS:
            raise ValueError(f"A goal takes at most {MOST_LIMITS} limits; join some with max().")

    @property
    def objectives(self) -> tuple[str, ...]:
        return self.minimize + self.maximize

    @property
    def signs(self) -> tuple[int, ...]:
        """For each objective, the factor that makes less of it better."""
        return (1,) * len(self.minimize) + (-1,) * len(self.maximize)

    @property
    def conditions(self) -> tuple[str, ...]:
        return self.subject_to

    def __str__(self) -> str:
        senses = {"minimize": self.minimize, "maximize": self.maximize}
        aims = " and ".join(f"{sense} {', '.join(each)}" for sense, each in senses.items() if each)
        return f"{aims} subject to {', '.join(self.subject_to)}" if self.subject_to else aims


@dataclass(frozen=True, init=False)
class Probability:
    """The goal of finding how likely an event is, when the inputs are uncertain.

    Args:
        event: A condition in the constraint language. It may name several outputs, and inputs.
        inputs: For each input by name, a frozen SciPy distribution, text such as
            "lognormal(30, 3)", a fixed value, a dict of values and their chances, or a column of
            samples. Such columns are drawn together, row by row, so a data frame will do too.

    Raises:
        ValueError: If an input cannot be read. The event is checked by the call that gets the goal.

    Example:
        >>> import maximin_jax as mx
        >>> goal = mx.Probability("stress > 300", {"load": "normal(10, 2)", "width": 4})
        >>> print(goal, goal.inputs)
        estimate the chance of stress > 300 {'load': normal(10, 2), 'width': 4}
    """

    event: str
    inputs: dict[str, Distribution] = field(hash=False)
    objectives = signs = ()

    def __init__(self, event: str, inputs: Any) -> None:
        if not isinstance(event, str) or not event.strip():
            raise ValueError(f"event must be text, such as 'stress > 300', not {event!r:.60}.")
        object.__setattr__(self, "event", event.strip())
        object.__setattr__(self, "inputs", read_distributions(inputs))

    @property
    def conditions(self) -> tuple[str, ...]:
        return (self.event,)

    def __str__(self) -> str:
        return f"estimate the chance of {self.event}"


Goal = Optimize | Probability
Kind = TypeVar("Kind", bound=Goal)
_EXAMPLES = {Optimize: "mx.Optimize(minimize='y')", Probability: "mx.Probability('y > 3', inputs)"}


def check_goal(goal: Any, *kinds: type[Kind]) -> Kind:
    if not isinstance(goal, kinds):
        examples = " or ".join(_EXAMPLES[kind] for kind in kinds)
        raise ValueError(f"goal must be such as {examples}, not {goal!r:.60}.")
    return goal


def describe_goal(goal: Goal | None) -> dict[str, Any] | None:
    if isinstance(goal, Probability):
        inputs = {name: each.described() for name, each in goal.inputs.items()}
        return {"probability": {"event": goal.event, "inputs": inputs}}
    return {"optimize": asdict(goal)} if goal else None


def restored_goal(described: dict[str, Any] | None) -> Goal | None:
    if described and (own := described.get("probability")):
        inputs = {name: Distribution.restored(each) for name, each in own["inputs"].items()}
        return Probability(own["event"], inputs)
    return Optimize(**described["optimize"]) if described else None


def _texts(argument: str, given: Any) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    texts = list(given) if is_several else [] if given is None else [given]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        example = "'lift >= 0.8'" if argument == "subject_to" else "an output's name"
        raise ValueError(f"{argument} takes text, such as {example}, or a list, not {given!r:.60}.")
    return tuple(dict.fromkeys(text.strip() for text in texts))
