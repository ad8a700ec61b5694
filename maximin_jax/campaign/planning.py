"""Adding the learner's choice to the file, which other processes may change meanwhile."""

from dataclasses import replace

from maximin_jax.analysis.goals import Goal, Probability
from maximin_jax.campaign.book import Book
from maximin_jax.campaign.learner.choosing import choose
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.learner.rounding import Rounding
from maximin_jax.campaign.ledger import MOST_RUNS, Ledger, check_size
from maximin_jax.campaign.runs import Run


def give_out(book: Book, models: Models, count: int, goal: Goal | None) -> list[Run]:
    """Exactly `count` runs, for the user to make. The goal is stored with them, or not at all."""
    while True:
        ledger = replace(book.ledger(), goal=goal)
        check_size(len(ledger) + count)
        runs = _chosen(ledger, models, count, "ask", None)
        if len(runs) < count:
            raise ValueError(
                f"The domain has only {len(runs):,} points left to run; ask for fewer."
            )
        with book.store.changing():
            if _stored(book, ledger, runs):
                if goal != book.store.goal():
                    book.store.set_goal(goal)
                return runs


def queue(
    book: Book, models: Models, budget: int, count: int, rounding: Rounding | None
) -> list[Run]:
    """Up to `count` runs for the workers. None if another process has added some, which may do."""
    ledger = book.ledger()
    count = min(count, budget - len(ledger.taken), MOST_RUNS - len(ledger))
    runs = _chosen(ledger, models, count, "run", rounding)
    models.commit()
    return runs if _stored(book, ledger, runs) else []


def _chosen(
    ledger: Ledger, models: Models, count: int, origin: str, rounding: Rounding | None
) -> list[Run]:
    if ledger.goal is None:
        models.guides_accuracy(ledger)  # For `status`.
    elif isinstance(ledger.goal, Probability):
        models.chance(ledger, is_quick=True)
    points = choose(ledger, models, max(count, 0), rounding).tolist()
    return [
        Run(number, tuple(point), origin) for number, point in enumerate(points, len(ledger) + 1)
    ]


def _stored(book: Book, ledger: Ledger, runs: list[Run]) -> bool:
    """Choosing is slow, so it holds no lock, and the `ledger` may be out of date."""
    with book.store.changing():
        if is_current := book.store.count() == len(ledger) and book.domain is ledger.domain:
            book.store.put(runs)
    return is_current
