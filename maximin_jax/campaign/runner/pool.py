"""So many workers, each of which a thread keeps busy."""

import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import loky
import psutil

from maximin_jax.campaign.runner.calls import Call, Job
from maximin_jax.campaign.runner.executors import Delegate, Isolated, is_process_pool
from maximin_jax.campaign.runner.packing import pack, warn_of_generators
from maximin_jax.campaign.runner.process import Process
from maximin_jax.campaign.runs import Outcome, Point

# The numbers of threads for OpenMP, the kinds of BLAS, numexpr, Numba and JAX. Most of the others
# fall back on the first.
_THREADS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "PJRT_NPROC"),
)
# A worker holds two of this process's file descriptors, and briefly more as it starts.
_DESCRIPTORS_EACH, _SPARE_DESCRIPTORS = 2, 64


class Pool:
    """No process is started until a run needs it."""

    def __init__(
        self, job: Job, size: int, timeout: float | None, executor: Executor | None
    ) -> None:
        self._threads, self._stopped = ThreadPoolExecutor(size), threading.Event()
        self._workers: list[Process | Delegate]
        if executor is None:
            _check_descriptors(size)
            given = pack(job), timeout, _environment(job, size), self._stopped
            self._workers = [Process(*given) for _ in range(size)]
        elif timeout or is_process_pool(executor):
            sharing = size if is_process_pool(executor) or _is_threads(executor) else 1
            isolated = Isolated(pack(job), timeout, _environment(job, sharing))
            self._workers = [Delegate(executor, isolated, self._stopped)] * size
        else:
            self._workers = [Delegate(executor, job, self._stopped)] * size
        if timeout or not _is_threads(executor):
            warn_of_generators(job)
        # Last in, first out, so that a process is started only when the others are busy.
        self._idle: queue.LifoQueue[Process | Delegate] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, number: int, point: Point, keep: Callable[[Outcome], None]) -> Future[Outcome]:
        """Make a run. Its own thread calls `keep` at once, whatever the caller is busy with."""

        def make() -> Outcome:
            worker = self._idle.get()
            try:
                outcome = worker(number, point)
            finally:
                self._idle.put(worker)
            keep(outcome)
            return outcome

        return self._threads.submit(make)

    def close(self) -> None:
        """End the workers, with any run that is under way."""
        self._stopped.set()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()


def _is_threads(executor: Executor | None) -> bool:
    return isinstance(executor, ThreadPoolExecutor)


def _environment(job: Job, sharing: int) -> dict[str, str]:
    """What a worker needs to share a machine with so many. The user's own settings stay."""
    settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # JAX would take 75% of a GPU's memory.
    if sharing > 1 and _THREADS[0] not in os.environ:
        settings |= dict.fromkeys(_THREADS, str(max(loky.cpu_count() // sharing, 1)))
    if isinstance(job, Call) and job.precision.x64:  # For the threads that it starts.
        settings["JAX_ENABLE_X64"] = "1"
    return {name: value for name, value in settings.items() if name not in os.environ}


def _check_descriptors(size: int) -> None:
    if not hasattr(os, "sysconf") or (limit := os.sysconf("SC_OPEN_MAX")) < 0:
        return
    others = psutil.Process().num_fds() + _SPARE_DESCRIPTORS
    if size > 1 and (needed := others + _DESCRIPTORS_EACH * size) > limit:
        raise ValueError(
            f"{size:,} workers need about {needed:,} open files, and this process may have "
            f"{limit:,}; raise that with ulimit -n, or use at most "
            f"{max((limit - others) // _DESCRIPTORS_EACH, 1):,} workers."
        )
