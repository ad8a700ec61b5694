"""One call of `Campaign.run`: claim a run, make it, store it, and plan more when none waits."""

import math
import time
import warnings
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.campaign import planning, rereading, units
from maximin_jax.campaign.book import Book
from maximin_jax.campaign.formats import rounding_for
from maximin_jax.campaign.learner.choosing import batch_size
from maximin_jax.campaign.learner.models import Models
from maximin_jax.campaign.learner.rounding import round_within
from maximin_jax.campaign.ledger import named_point
from maximin_jax.campaign.runner.calls import Call, Job
from maximin_jax.campaign.runner.consistency import OutputWatch
from maximin_jax.campaign.runner.fail_fast import FailFast
from maximin_jax.campaign.runner.pool import Pool
from maximin_jax.campaign.runner.program import Program
from maximin_jax.campaign.runs import (
    Outcome,
    Point,
    Run,
    by_simulator,
    counted,
    list_runs,
    one_line,
)
from maximin_jax.campaign.status import summary
from maximin_jax.campaign.store import leases
from maximin_jax.campaign.store.database import LockedError
from maximin_jax.campaign.store.spool import Spool
from maximin_jax.runtime.progress import progress_bar

_SECONDS_BETWEEN_LOOKS = 0.25
# After so many seconds of waiting, for a locked file or for the last runs, the user is told why.
PATIENCE = 5.0


class Order(NamedTuple):
    """The checked arguments of `Campaign.run`."""

    budget: int
    workers: int
    timeout: float | None
    tolerance: float | None
    executor: Executor | None
    pending: bool
    keep_going: bool
    progress: bool | None


class Session:
    def __init__(self, book: Book, models: Models, job: Job, order: Order) -> None:
        self._book, self._store, self._models, self._order = book, book.store, models, order
        self._program = job if isinstance(job, Program) else None
        self._rounding = rounding_for(book.domain, self._program.formats) if self._program else None
        self._pool = Pool(job, min(order.workers, order.budget), order.timeout, order.executor)
        self._spool, self._watch = Spool(book.store), FailFast(order.budget, order.keep_going)
        self._under_way: dict[Future[Outcome], int] = {}
        self._has_planned_all = self._is_locked_out = self._is_goal_checked = False
        self._shown, self._suspected_since = 0.0, math.inf
        self._simulator = job.description if isinstance(job, Call | Program) else None
        self._units = units.stored_units(book.store)

    def run(self) -> None:
        self._spool.flush()
        self._warn_of_another_simulator()
        reread = rereading.complete(self._book, self._program) if self._program else {}
        self._review(reread)
        ledger = self._book.ledger()
        self._outputs = OutputWatch(
            ledger.runs, ledger.goal, ledger.domain.names, may_rename=not self._program
        )
        with (
            self._store.database.waiting(PATIENCE),
            leases.owning(self._store) as owner,
            progress_bar(self._order.budget, "Campaign", self._order.progress) as bar,
        ):
            try:
                with closing(self._pool):
                    self._work(owner, bar)
            finally:
                self._wind_up()
        self._stop_if_suspect(is_over=True)
        if self._program:
            rereading.check_responses(self._book.ledger(), self._program, reread)

    def _warn_of_another_simulator(self) -> None:
        ledger = self._book.ledger()
        has_work = len(ledger.taken) < self._order.budget or len(ledger.pending)
        made = by_simulator(ledger.runs)
        if made and has_work and self._simulator not in made:
            earlier = max(made, key=lambda simulator: made[simulator][-1])
            warnings.warn(
                f"The simulator is now {self._simulator}, and for {list_runs(made[earlier])} it "
                f"was {earlier}. The models take all results for those of one simulator. If the "
                "two differ, exclude or retry the earlier runs, or begin another campaign.",
                stacklevel=4,
            )

    def _review(self, reread: dict[int, rereading.Reread]) -> None:
        """Deal with the failures that an earlier call suspected.

        If they were read under other names, and still give none, those are wrong too. If the names
        are the same, the user has mended something else, so the runs are made again.
        """
        self._watch.know(self._book.ledger().measured)
        for number, (outcome, is_changed) in reread.items():
            if is_changed and outcome.reason and outcome.unnamed:
                self._watch.see(number, outcome)
        self._stop_if_suspect(is_over=False)
        self._store.settle_suspects(are_real=self._order.keep_going)

    def _work(self, owner: str, bar: Any) -> None:
        """Only an interrupt ends the runs under way. Any of them may have cost a day."""
        try:
            while self._step(owner):
                self._collect()
                self._explain_a_pause()
                self._show(bar)
        except Exception as error:
            if wait(self._under_way, PATIENCE).not_done:
                with suppress(Warning):  # Even where warnings are errors.
                    self._warn_of_stopping(str(error))
                wait(self._under_way)
            if self._spool and isinstance(error, OSError):
                raise OSError(f"{error}. {self._spool.whereabouts()}".rstrip(".")) from None
            raise

    def _step(self, owner: str) -> bool:
        """Store what waits and give every free worker a run. Say whether anything is left to do."""
        try:
            self._spool.flush()
            units.record(self._store, dict(self._units))
            self._is_goal_checked = self._is_goal_checked or self._book.ledger().check_goal()
            self._launch(owner)
            is_left = bool(self._under_way) or (
                not self._watch.suspects() and leases.is_any_leased(self._store, self._order.budget)
            )
        except LockedError as error:
            if not self._is_locked_out:
                warnings.warn(
                    f"{error}. Until then no run starts. Those under way go on, and their results "
                    f"wait in {self._spool.folder}.",
                    stacklevel=5,
                )
            self._is_locked_out = True
            return True
        self._is_locked_out = False
        return is_left

    def _launch(self, owner: str) -> None:
        order = self._order
        while len(self._under_way) < order.workers and self._watch.allows(len(self._under_way)):
            if claimed := self._claim(owner):
                self._start(*claimed)
            elif not self._plan_batch():
                return

    def _claim(self, owner: str) -> tuple[Run, Point] | None:
        with self._store.changing():
            domain = self._book.domain
            if not (
                run := leases.claim(self._store, owner, self._order.budget, self._order.pending)
            ):
                return None
            if self._rounding:  # It may have been chosen before there was a format.
                (point,) = round_within(domain, self._rounding, np.array([run.point])).tolist()
                self._store.put([run := replace(run, point=tuple(point))])
        return run, named_point(domain, run)

    def _start(self, run: Run, point: Point) -> None:
        def keep(outcome: Outcome) -> None:
            outcome = replace(outcome, simulator=self._simulator)
            for name, unit in outcome.units.items():
                self._units.setdefault(name, unit)
            self._spool.save(replace(run, outcome=outcome, excluded=self._why_excluded(outcome)))

        self._under_way[self._pool.submit(run.number, point, keep)] = run.number

    def _why_excluded(self, outcome: Outcome) -> str | None:
        if outcome.changed_files:
            names = ", ".join(Path(each).name for each in outcome.changed_files)
            return one_line(f"{names}, which all runs share, changed meanwhile")
        return units.conflict(self._units, outcome.units)

    def _plan_batch(self) -> bool:
        order, ledger = self._order, self._book.ledger()
        if self._has_planned_all or (left := order.budget - len(ledger.taken)) <= 0:
            return False
        if order.tolerance is not None and self._models.is_within(order.tolerance, ledger):
            return False
        # A goal's models are quick, so no run need wait in the queue while they go stale.
        idle = order.workers - len(self._under_way) if ledger.goal else order.workers
        size = min(max(batch_size(ledger), idle), left)
        is_in_vain = not planning.queue(
            self._book, self._models, order.budget, size, self._rounding
        )
        if is_in_vain and self._store.count() == len(ledger) and self._book.domain is ledger.domain:
            self._has_planned_all = True
            warnings.warn(f"All {len(ledger):,} points of the domain have been run.", stacklevel=7)
        return not self._has_planned_all

    def _collect(self) -> None:
        if not self._under_way:  # Another process holds the last runs, or the file.
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        for future in wait(self._under_way, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
            number, outcome = self._under_way.pop(future), future.result()
            if outcome.changed_files:
                raise ValueError(
                    f"{outcome.changed_files[0]} changed during run {number}. Every run is given "
                    "that file, so one may read another's result. Give each run its own: name a "
                    "file that does not exist where you start, or make it a template. The runs "
                    "that saw a change are stored as excluded; retry them, or include them if they "
                    "are sound."
                )
            if conflict := units.conflict(self._units, outcome.units):
                raise ValueError(
                    f"In run {number} {conflict}. That run is stored as excluded. Have the program "
                    "keep to one unit and retry the run, or tell its converted result with "
                    "replace=True and include it."
                )
            self._watch.see(number, outcome)
            if not self._order.keep_going:
                self._outputs.see(number, outcome)

    def _explain_a_pause(self) -> None:
        if not (suspects := self._watch.suspects()) or not self._under_way:
            return
        self._suspected_since = min(self._suspected_since, time.monotonic())
        if 0 < self._suspected_since < time.monotonic() - PATIENCE:
            self._suspected_since = 0.0
            self._warn_of_stopping(
                f"{len(suspects)} runs failed ({suspects[min(suspects)].reason})"
            )

    def _warn_of_stopping(self, cause: str) -> None:
        count = sum(not future.done() for future in self._under_way)
        warnings.warn(
            f"No more runs start, because {cause.rstrip('.')}. Waiting for the "
            f"{counted(count, 'run')} under way, which Ctrl-C would end.",
            stacklevel=6,
        )

    def _wind_up(self) -> None:
        """However the call ends, failures that may be a typo's are marked to be made again."""
        for future, number in self._under_way.items():
            if future.done() and not future.exception():
                self._watch.see(number, future.result())
        with suppress(OSError, ValueError):
            self._spool.flush()
            units.record(self._store, dict(self._units))
            self._store.suspect(self._watch.suspects())
        if self._spool and self._is_locked_out:
            warnings.warn(self._spool.whereabouts(), stacklevel=4)

    def _stop_if_suspect(self, is_over: bool) -> None:
        if suspects := self._watch.suspects(is_over):
            self._store.suspect(suspects)
            raise self._watch.error(suspects)

    def _show(self, bar: Any) -> None:
        if bar.disable or self._is_locked_out or time.monotonic() < self._shown:
            return
        with suppress(LockedError):
            done = sum(run.outcome is not None for run in self._store.runs())
            bar.set_postfix_str(summary(self._store), False)
            bar.update(min(done, bar.total) - bar.n)
        self._shown = time.monotonic() + _SECONDS_BETWEEN_LOOKS
