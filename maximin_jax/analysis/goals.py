"""What a campaign can aim at, as users state it and as files hold it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

MOST_OBJECTIVES, MOST_LIMITS = 4, 100
# The goal of a campaign that has no other.
ACCURACY = "accuracy"

Texts = str | Iterable[str] | None


@dataclass(frozen=True, init=False)
class Optimize:
    """The goal of finding the best design, or with several objectives the Pareto set.

    >>> print(Optimize(minimize="drag", subject_to=["lift >= 0.8"]))
    minimize drag subject to lift >= 0.8

    Args:
        minimize, maximize: One to four objectives in all. Each is the name of an output or of an
            input, or a formula of them such as "lift / drag".
        subject_to: Limits in the constraint language, which may name outputs and inputs.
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

    def __str__(self) -> str:
        senses = {"minimize": self.minimize, "maximize": self.maximize}
        aims = " and ".join(f"{sense} {', '.join(each)}" for sense, each in senses.items() if each)
        return f"{aims} subject to {', '.join(self.subject_to)}" if self.subject_to else aims


def check_goal(goal: Any) -> Optimize:
    if not isinstance(goal, Optimize):
        raise ValueError(f"goal must be such as mx.Optimize(minimize='y'), not {goal!r:.60}.")
    return goal


def describe_goal(goal: Optimize | None) -> dict[str, Any] | None:
    return {"optimize": asdict(goal)} if goal else None


def restored_goal(described: dict[str, Any] | None) -> Optimize | None:
    return Optimize(**described["optimize"]) if described else None


def _texts(argument: str, given: Any) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    texts = list(given) if is_several else [] if given is None else [given]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        example = "'lift >= 0.8'" if argument == "subject_to" else "an output's name"
        raise ValueError(f"{argument} takes text, such as {example}, or a list, not {given!r:.60}.")
    return tuple(dict.fromkeys(text.strip() for text in texts))
