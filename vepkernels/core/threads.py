"""Work on batches of sensors, in threads that take over those of BLAS."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .errors import listening, warn

Result = TypeVar("Result")
_MANY_BATCHES = 8


def n_threads(n_jobs: int | None = None) -> int:
    allowed = max((library["num_threads"] for library in _blas().info()), default=1)
    return n_jobs if n_jobs and n_jobs > 0 else allowed


def in_threads(
    work: Callable[[slice], Result], batches: Sequence[slice], count: int
) -> list[Result]:
    if count == 1 or len(batches) == 1:
        return [*map(work, batches)]
    held: list[Warning] = []

    def holding_warnings(batch: slice) -> Result:
        with listening(held.append, RuntimeWarning):  # no line of the user's is on this stack
            return work(batch)

    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        # The first fills the caches that the others share.
        results = [work(batches[0])] if len(batches) >= _MANY_BATCHES else []
        results += pool.map(holding_warnings, batches[len(results) :])
    for message in held:
        warn(message)
    return results


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
