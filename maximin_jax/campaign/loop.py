"""The campaign: choose runs, make them, learn where they fail, fit, and repeat."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from maximin_jax.arguments import Key, check_choice, check_count, check_positive, key_number
from maximin_jax.campaign import telling
from maximin_jax.campaign.calls import Call
from maximin_jax.campaign.choosing import choose
from maximin_jax.campaign.command import Command
from maximin_jax.campaign.ledger import MOST_RUNS, Ledger, check_size
from maximin_jax.campaign.models import Models
from maximin_jax.campaign.report import write_report
from maximin_jax.campaign.rows import read_rows
from maximin_jax.campaign.running import Order, Session
from maximin_jax.campaign.runs import RESERVED, Point, Run
from maximin_jax.campaign.store import Store
from maximin_jax.domains import stored
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.io.atomic import PathLike, check_writable
from maximin_jax.surrogate.model import Surrogate

MOST_WORKERS = 1024


class Campaign:
    """A sequence of runs, each chosen to make the surrogate better where the simulator works.

    Args:
        domain: Where runs may be made. The simulator need not work in all of it.
        path: An SQLite file in which every change is stored. If it exists, the campaign goes on
            from it, with the key that it was begun with.
        key: Decides the runs.
    """

    def __init__(self, domain: Domain, path: PathLike | None = None, key: Key = 0) -> None:
        check_domain(domain)
        if clash := set(RESERVED) & set(domain.names):
            raise ValueError(
                f"A campaign has a column {min(clash)!r} of its own; rename that variable."
            )
        header, arrays = stored.describe(domain)
        header = {"domain": header, "key": key_number(key)}
        if path is not None and not os.path.isfile(path):
            check_writable(path)
        store = Store(path)
        store.create(header, arrays)
        self._open(store, domain)

    @classmethod
    def load(cls, path: PathLike, domain: Domain | None = None) -> Self:
        """The campaign in a file. A `domain` with a Python indicator must be passed in again."""
        return cls._from_file(path, domain, must_be_whole=True)

    def ask(self, n: int) -> pd.DataFrame:
        """The next `n` runs: the column `run`, then the variables. They are pending until told."""
        runs = self._propose(check_count("n", n, 1, MOST_RUNS), "ask")
        return self._ledger().inputs(runs)

    def tell(self, results: Any, *, replace: bool = False, as_made: bool = False) -> None:
        """Store results, from a table with `run` or the variables. Further columns are outputs.

        NaN is a failed run. A row without a `run` may be one that was never asked for.

        Args:
            replace: Let the cells of the table take the place of stored ones that differ, which
                is otherwise an error. Other cells stay, and `history` keeps the old values.
            as_made: The runs were made at the table's inputs, which replace the asked ones.
        """
        rows = read_rows(results, self.domain)
        with self._store.changing():
            changes = telling.match(self._ledger(), rows, replace, as_made)
            self._store.add(changes.added)
            for run in changes.revised:
                self._store.revise(run)
        for note in changes.notes:
            warnings.warn(note, stacklevel=2)

    def run(
        self,
        simulator: Callable[[Point], Any] | Command,
        budget: int,
        workers: int = 1,
        timeout: float | None = None,
        tolerance: float | None = None,
        executor: Executor | None = None,
        *,
        pending: bool = False,
        keep_going: bool = False,
        progress: bool | None = None,
    ) -> Self:
        """Make runs until the campaign has `budget` of them, failures included.

        Args:
            simulator: Takes a dict by variable name, and returns a number or a dict of outputs.
                An exception, NaN, a crash or a timeout is a failed run.
            workers: How many runs go on at once, each in a process of its own.
            timeout: The seconds that one run may take.
            tolerance: Stop sooner, once `error` is below this.
            executor: Any `concurrent.futures` executor, which then makes the runs.
            pending: Also make the runs that `ask` gave out, and that were never told.
            keep_going: Go on even if the first runs all fail in the same way.
            progress: Show a bar. None shows it in a terminal or a notebook.
        """
        if not callable(simulator):
            raise ValueError(
                f"simulator must be a function of a dict of inputs, not {simulator!r:.60}."
            )
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be one of concurrent.futures, not {executor!r:.60}.")
        check_choice("progress", progress, (None, False, True))
        order = Order(
            check_count("budget", budget, 1, MOST_RUNS),
            check_count("workers", workers, 1, MOST_WORKERS),
            None if timeout is None else check_positive("timeout", timeout),
            None if tolerance is None else check_positive("tolerance", tolerance),
            *(executor, pending, keep_going, progress),
        )
        job = simulator if isinstance(simulator, Command) else Call(simulator)
        plan = partial(self._propose, origin="run", most=order.budget)
        Session(self.domain, self._store, job, order, plan).run()
        if advice := _advice(self._ledger(), order):
            warnings.warn(advice, stacklevel=2)
        return self

    @property
    def runs(self) -> pd.DataFrame:
        """`run`, variables, outputs, `status` (ok, failed or pending), `reason` and `seconds`."""
        return self._ledger().frame()

    @property
    def history(self) -> pd.DataFrame:
        """Runs as they stood before a change: the columns of `runs`, by the time of the change.

        To bring a row back, tell it with `replace=True`.
        """
        entries = self._store.history()
        times = pd.to_datetime([time for time, _ in entries], unit="s", utc=True)
        frame = Ledger(self.domain, [run for _, run in entries]).frame()
        return frame.set_index(times.floor("s").rename("replaced"))

    @property
    def error(self) -> float:
        """The RMSE on the latest runs, as predicted before they were made, over the output's std.

        Of several outputs it is the worst. It is NaN until ten such runs have worked.
        """
        return self._ledger().error

    @property
    def surrogate(self) -> Surrogate:
        """The surrogate of all the results so far, on the `working_domain`."""
        return self._models.surrogate(self._ledger())

    @property
    def working_domain(self) -> Domain:
        """The part of the domain where runs work, as learned from all the runs so far."""
        return self._models.working_domain(self._ledger())

    def report(self, path: PathLike) -> None:
        """Write one HTML page, which needs no other file."""
        check_writable(path)
        if self.path and os.path.exists(path) and os.path.samefile(path, self.path):
            raise ValueError(
                f"The report would overwrite the campaign {path}; choose another name."
            )
        write_report(path, self._ledger(), self._models, self.history)

    def summary(self) -> str:
        """The numbers of runs and the error, in one line."""
        return self._ledger().describe()

    def __repr__(self) -> str:
        return f"<Campaign in {', '.join(self.domain.names)}: {self.summary()}>"

    @classmethod
    def _from_file(cls, path: PathLike, domain: Domain | None, must_be_whole: bool) -> Self:
        """What chooses no runs can do without a domain's indicator."""
        if domain is not None:
            check_domain(domain)
        if not os.path.isfile(path):
            raise ValueError(
                f"There is no campaign {path}; check the name, or begin one with a domain."
            )
        campaign = cls.__new__(cls)
        campaign._open(Store(path), domain, must_be_whole)
        return campaign

    def _open(self, store: Store, domain: Domain | None, must_be_whole: bool = True) -> None:
        header, arrays = store.description()
        with store.decoding():
            described, key = header["domain"], int(header["key"])
            difference = domain and stored.difference(described, arrays, domain)
            domain = domain or stored.rebuild(described, arrays)
            if domain is None and not must_be_whole:
                domain = stored.rebuild_plainly(described, arrays)
        if difference:
            raise ValueError(
                f"{store.path} belongs to another domain: {difference}. Give the original domain, "
                "or a new path."
            )
        if domain is None:
            raise ValueError(
                f"The domain of {store.path} has an indicator or a classifier of yours, which no "
                "file holds; give the same domain again."
            )
        self.domain, self.path = domain, store.path
        self._store, self._key, self._models = store, key, Models(key)

    def _ledger(self) -> Ledger:
        return Ledger(self.domain, self._store.runs())

    def _propose(self, count: int, origin: str, most: int | None = None) -> list[Run]:
        """Choose and store runs. Choosing is slow, so it holds no lock, and may have to repeat."""
        ledger = self._ledger()
        check_size(len(ledger) + count if most is None else most)
        guide = self._models.guide(ledger)
        while True:
            points = choose(ledger, guide, min(count, (most or MOST_RUNS) - len(ledger)), self._key)
            if len(points) < count and origin == "ask":
                raise ValueError(
                    f"The domain has only {len(points):,} points left to run; ask for fewer."
                )
            pairs = enumerate(
                zip(points.tolist(), guide.predict(points), strict=True), len(ledger) + 1
            )
            runs = [Run(number, tuple(point), origin, guess) for number, (point, guess) in pairs]
            with self._store.changing():
                if self._store.count() == len(ledger):
                    self._store.add(runs)
                    return runs
            if origin == "run":  # The other process's runs may be enough for both.
                return []
            ledger = self._ledger()


def _advice(ledger: Ledger, order: Order) -> str | None:
    if awaited := sum(
        run.origin == "ask" and not run.outcome for run in ledger.runs[: order.budget]
    ):
        return (
            f"{awaited} runs that ask gave out count in the budget, and are still pending; tell "
            "their results, or make them with pending=True."
        )
    if ledger.has("failed").any() and not ledger.has("ok").any():
        return f"None of the {len(ledger)} runs worked; raise the budget, or narrow the domain."
    if order.tolerance is not None and not ledger.error < order.tolerance:
        error = "is not known yet" if np.isnan(ledger.error) else f"is {ledger.error:.3g}"
        return f"The budget is spent before the tolerance is met: the error {error}."
    return None
