"""Where the points of a sweep are computed. Each way yields their rows as they finish."""

import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    as_completed,
    wait,
)
from multiprocessing import connection
from typing import Any

import loky

from qcp.common.messages import missing_extra, note, shown
from qcp.common.numbers import whole_number
from qcp.errors import InputError, NumericalError
from qcp.sweeps.study import Point, Row, Study

# One thread a worker: the cores are shared out by process, and sums keep one order.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "QISKIT_PARALLEL": "FALSE",
}
MAX_WORKERS = 1024
CONNECT_SECONDS = 10

Rows = Generator[Row, None, None]


class Workers:
    """One of the three choices of `sweep`, checked."""

    def __init__(self, workers: object, executor: object, scheduler: object) -> None:
        if sum(choice is not None for choice in (workers, executor, scheduler)) > 1:
            raise InputError("give only one of workers, executor and scheduler")
        if not isinstance(executor, Executor | None):
            raise InputError(
                f"executor: expected a concurrent.futures.Executor, got {shown(executor)}; for a "
                "Dask client, pass client.get_executor()"
            )
        if not isinstance(scheduler, str | None) or (scheduler is not None and not scheduler):
            raise InputError(
                f"scheduler: expected an address such as tcp://HOST:8786, got {shown(scheduler)}"
            )
        self._executor, self._scheduler = executor, scheduler
        count = loky.cpu_count() if workers is None else workers
        self._count = whole_number(count, "workers", 0, MAX_WORKERS)

    def rows(self, study: Study, points: Sequence[Point]) -> Rows:
        if not points:
            return
        if self._scheduler is not None:
            yield from self._on_cluster(study, points, self._scheduler)
        elif self._executor is not None:
            yield from self._on_executor(study, points, self._executor)
        elif self._count == 0:
            yield from map(study.evaluate, points)
        else:
            yield from self._on_processes(study, points)

    def _on_processes(self, study: Study, points: Sequence[Point]) -> Rows:
        """Each process is a pool of its own, so one that dies takes only its own point along.

        loky starts clean interpreters. A fork could deadlock on Qiskit's threads, and the standard
        library's spawn would run the user's script again.
        """
        waiting = list(reversed(points))
        idle: list[loky.ProcessPoolExecutor] = []
        busy: dict[Future[Row], tuple[Point, loky.ProcessPoolExecutor]] = {}
        lifeline, held = connection.Pipe(duplex=False)
        try:
            while waiting or busy:
                while waiting and len(busy) < self._count:
                    pool = idle.pop() if idle else _process(lifeline)
                    future = _submitted(pool, study, waiting[-1])
                    busy[future] = waiting.pop(), pool
                for future in wait(busy, return_when=FIRST_COMPLETED).done:
                    point, pool = busy.pop(future)
                    if isinstance(future.exception(), BrokenExecutor):
                        pool.shutdown(kill_workers=True)
                        died = NumericalError("the worker process died, perhaps for lack of memory")
                        yield study.failure(point, died)
                    else:
                        idle.append(pool)
                        yield _row(study, point, future)
        finally:
            for pool in (*idle, *(pool for _, pool in busy.values())):
                pool.shutdown(kill_workers=True)
            lifeline.close()
            held.close()

    def _on_executor(self, study: Study, points: Sequence[Point], executor: Executor) -> Rows:
        futures: dict[Future[Row], Point] = {}
        stranded = []
        try:
            for point in points:
                futures[_submitted(executor, study, point)] = point
            for future in as_completed(futures):
                if not future.cancelled() and isinstance(future.exception(), BrokenExecutor):
                    stranded.append(futures[future])
                else:
                    yield _row(study, futures[future], future)
        finally:
            for future in futures:
                future.cancel()
        if stranded:
            note(f"the executor broke, so {len(stranded):,} of the points go to local processes")
            yield from self._on_processes(study, stranded)

    def _on_cluster(self, study: Study, points: Sequence[Point], address: str) -> Rows:
        try:
            from distributed import Client
        except ImportError as error:
            raise missing_extra("scheduler: a Dask cluster needs", "distributed") from error
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {shown(address)} ({error})"
            ) from error
        with client:
            yield from self._on_executor(study, points, client.get_executor(pure=False))


def _submitted(executor: Executor, study: Study, point: Point) -> Future[Row]:
    """An executor that is broken already fails the future, as one that breaks later does."""
    try:
        return executor.submit(study.evaluate, point)
    except BrokenExecutor as error:
        future: Future[Row] = Future()
        future.set_exception(error)
        return future


def _row(study: Study, point: Point, future: Future[Row]) -> Row:
    try:
        return future.result()
    except CancelledError:
        return study.failure(point, NumericalError("the executor cancelled this point"))
    except Exception as error:
        return study.failure(point, error)


def _process(lifeline: Any) -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(lifeline,), env=_ONE_THREAD)


def _serve(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed.

    Only the parent holds the other end of the pipe `lifeline`, and it never writes. So the pipe
    becomes ready when the parent dies, on every system. On Windows a parent's id would not change.
    """

    def watch() -> None:
        try:
            connection.wait([lifeline])
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
