"""Keeping the workers busy: claim a run, make it, store it, and plan more when none is waiting."""

import queue
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from maximin_jax.campaign import owners, workers
from maximin_jax.campaign.calls import Job
from maximin_jax.campaign.choosing import start_size
from maximin_jax.campaign.ledger import Ledger, named_point
from maximin_jax.campaign.runs import Outcome, Run
from maximin_jax.campaign.store import Store
from maximin_jax.campaign.typos import Watch
from maximin_jax.domains.domain import Domain
from maximin_jax.runtime.progress import progress_bar


@dataclass(frozen=True)
class Tuning:
    # A batch adds this share to the runs: small enough to learn from, and worth a new model.
    growth: float = 0.15
    smallest_batch: int = 4
    seconds_between_looks: float = 0.25


TUNING = Tuning()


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
    """One call of `Campaign.run`. `plan` queues up to so many runs, and returns those it found."""

    def __init__(
        self, domain: Domain, store: Store, job: Job, order: Order, plan: Callable[[int], list[Run]]
    ) -> None:
        self._domain, self._store, self._order, self._plan = domain, store, order, plan
        self._stopped, self._has_planned_all, self._shown = threading.Event(), False, 0.0
        self._watch = Watch(order.budget, is_satisfied=order.keep_going)
        self._flying: set[Future] = set()
        self._workers: list[Any]
        if order.executor is None:
            given = workers.pack(job), order.timeout, self._stopped
            self._workers = [workers.Process(*given) for _ in range(order.workers)]
        else:
            delegate = workers.Delegate(order.executor, job, order.timeout, self._stopped)
            self._workers = [delegate] * order.workers
        # Last in, first out, so that a process is started only when the others are busy.
        self._idle: queue.LifoQueue = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def run(self) -> None:
        order, threads = self._order, ThreadPoolExecutor(self._order.workers)
        self._store.settle_doubts(are_real=order.keep_going)
        with (
            owners.owning(self._store) as owner,
            progress_bar(order.budget, "Campaign", order.progress) as bar,
        ):
            try:
                while self._launch(threads, owner) or self._store.is_busy(order.budget):
                    self._collect()
                    self._show(bar)
            finally:
                self._stopped.set()
                threads.shutdown()
                for worker in self._workers:
                    worker.close()
                self._check(is_over=False)
        self._check(is_over=not self._ledger().has("ok").any())

    def _launch(self, threads: ThreadPoolExecutor, owner: str) -> bool:
        """Give every free worker a run if there is one, and say whether any is at work."""
        order = self._order
        while len(self._flying) < order.workers:
            if run := self._store.claim(owner, order.budget, order.pending, owners.is_alive):
                self._flying.add(threads.submit(self._make, run))
            elif not self._plan_batch():
                break
        return bool(self._flying)

    def _plan_batch(self) -> bool:
        order = self._order
        if self._has_planned_all or (left := order.budget - self._store.count()) <= 0:
            return False
        ledger = self._ledger()
        if order.tolerance is not None and ledger.error < order.tolerance:
            return False
        start = start_size(self._domain) - len(ledger)
        size = max(start, order.workers, TUNING.smallest_batch, int(TUNING.growth * len(ledger)))
        if not self._plan(min(size, left)) and self._store.count() == len(ledger):
            self._has_planned_all = True
            warnings.warn(f"All {len(ledger):,} points of the domain have been run.", stacklevel=6)
        return not self._has_planned_all

    def _make(self, run: Run) -> tuple[int, Outcome]:
        """In a thread, so that a result is stored at once, even while the next batch is chosen."""
        worker = self._idle.get()
        try:
            outcome = worker(run.number, named_point(self._domain, run))
        finally:
            self._idle.put(worker)
        try:
            self._store.finish(run.number, outcome)
        except OSError as error:
            unsaved = outcome.reason or outcome.outputs
            raise OSError(f"{error}. Run {run.number} was not stored; it gave {unsaved}") from None
        return run.number, outcome

    def _collect(self) -> None:
        if not self._flying:  # Another process holds the last runs, and may yet die.
            time.sleep(TUNING.seconds_between_looks)
        ended, self._flying = wait(self._flying, TUNING.seconds_between_looks, FIRST_COMPLETED)
        for future in ended:
            self._watch.see(*future.result())
        if alarm := self._watch.alarm():
            raise alarm

    def _check(self, is_over: bool) -> None:
        """However the call ends, failures that may be a typo's are marked to be run again."""
        for future in self._flying:
            if not future.exception():
                self._watch.see(*future.result())
        if alarm := self._watch.alarm(is_over):
            self._store.doubt(list(self._watch.failures))
            if is_over:
                raise alarm

    def _show(self, bar: Any) -> None:
        if bar.disable or time.monotonic() < self._shown + TUNING.seconds_between_looks:
            return
        ledger = self._ledger()
        bar.set_postfix_str(ledger.describe(), refresh=False)
        bar.update(min(ledger.has("ok", "failed").sum(), bar.total) - bar.n)
        self._shown = time.monotonic()

    def _ledger(self) -> Ledger:
        return Ledger(self._domain, self._store.runs())
