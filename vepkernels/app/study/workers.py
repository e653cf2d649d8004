"""Analysing visits in this process, through joblib, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

from ...core.errors import InputError, warn
from ...core.gathering import quiet
from ..participant.run import run_into
from .discovery import Visit
from .fingerprint import code_digest

Job = tuple[Visit, str]  # with the fingerprint of its inputs
Outcome = tuple[str, str]  # the visit's name, and what went wrong or ""

# Figures are global to a process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
_LOOK_EVERY = 5.0  # seconds
_LOOKS_TO_WARN, _LOOKS_TO_STOP = 12, 720  # a minute and an hour
_AGAIN = "If you start the study again, finished subjects are kept."
_OTHER_CODE = "The worker has another vepkernels or MNE. Install the same, and restart the workers."
_DIED = "Its process died. It may need more memory, or a file may be damaged."


def analyse_visit(visit: Visit, fingerprint: str) -> Outcome:
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        import matplotlib

        matplotlib.use("agg")
    try:
        with _ONE_AT_A_TIME, quiet():
            run_into(visit.config(), visit.folder, overwrite=True, fingerprint=fingerprint)
    except (InputError, OSError) as error:
        return visit.name, str(error)
    except Exception as error:  # nothing in one subject may stop the others
        return visit.name, f"{type(error).__name__}: {error}"
    return visit.name, ""


def locally(jobs: list[Job], n_jobs: int | None) -> Iterator[Outcome]:
    import joblib

    n_jobs = min(joblib.effective_n_jobs(n_jobs or -1), len(jobs))
    if n_jobs <= 1:
        return (analyse_visit(*job) for job in jobs)

    def in_processes(some: list[Job]) -> Iterator[Outcome]:
        threads = max(1, joblib.cpu_count() // n_jobs)
        watching = {"initializer": _end_with, "initargs": (os.getpid(),)}
        with (
            suppress(BrokenExecutor),
            joblib.parallel_config("loky", inner_max_num_threads=threads, **watching),
        ):
            pool = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
            yield from pool(joblib.delayed(analyse_visit)(*job) for job in some)

    return _despite_deaths(jobs, in_processes)


def _end_with(parent: int) -> None:
    """End this worker when the study's process ends, however that was ended."""

    def watch() -> None:
        if sys.platform == "win32":  # where an orphan keeps the number of its parent
            multiprocessing.parent_process().join()
        else:
            while os.getppid() == parent:
                time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: list[Job], client: Any) -> Iterator[Outcome]:
    import dask
    from distributed import KilledWorker, LocalCluster

    def on_workers(some: list[Job]) -> Iterator[Outcome]:
        submit = partial(client.submit, _unless_begun, analyse_visit, code_digest())
        names = {submit(job, f"vepkernels-{uuid4().hex}", pure=False): job[0].name for job in some}
        for future in _finished(set(names), client):
            try:
                yield from future.result()
            except KilledWorker:
                continue
            except Exception as error:
                yield names[future], f"The cluster could not run it ({error!r})."

    # Dask closes a local worker for good if it is absent 15 s after a death, even if it had come
    # back and is restarting from a second one. The visit that is tried again causes just that.
    is_local = isinstance(client.cluster, LocalCluster)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"} if is_local else {}):
        yield from _despite_deaths(jobs, on_workers)


def _unless_begun(analyse: Callable[..., Outcome], code: str, job: Job, key: str) -> list[Outcome]:
    """Dask gives a dead worker's visits to another, which the guilty one would kill in turn."""
    from distributed import Event

    if code != code_digest():
        return [(job[0].name, _OTHER_CODE)]
    begun = Event(key)
    if begun.is_set():  # and stays so, since this answer too may be lost with its worker
        return []
    begun.set()
    outcome = analyse(*job)
    begun.clear()
    return [outcome]


def _finished(futures: set[Any], client: Any) -> Iterator[Any]:
    from distributed import wait

    waited = 0  # looks in a row at which there was no worker
    while futures:
        try:
            with client.as_current():  # it need not be the default one
                done, futures = wait(futures, _LOOK_EVERY, "FIRST_COMPLETED")
            waited = 0
            yield from done
        except CancelledError:
            raise InputError(f"The cluster has closed, or cannot be reached. {_AGAIN}") from None
        except TimeoutError:
            waited = 0 if client.nthreads() else waited + 1
        if waited == _LOOKS_TO_WARN:  # which is no failure yet, as they may be in a queue
            warn(f"The cluster has no worker, so the study waits up to an hour for one. {_AGAIN}")
        if waited == _LOOKS_TO_STOP:
            client.cancel(list(futures))
            raise InputError(f"The cluster has had no worker for an hour. {_AGAIN}")


def _despite_deaths(
    jobs: list[Job], attempt: Callable[[list[Job]], Iterator[Outcome]]
) -> Iterator[Outcome]:
    """A dying process takes the visits that wait for it too, so try those again one by one."""
    waiting = {job[0].name: job for job in jobs}
    for outcome in attempt(jobs):
        del waiting[outcome[0]]
        yield outcome
    for name, job in waiting.items():
        yield from list(attempt([job])) or [(name, _DIED)]


def connect(address: str) -> Any:
    """A Dask client of the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Run: pip install 'vepkernels[cluster]'") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
