"""Work on several cores, with the results in order.

Threads suffice, because compiled code releases the GIL.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from joblib import effective_n_jobs

#: With one job running and one waiting for each thread none is idle, and memory stays small.
_JOBS_PER_THREAD = 2

T = TypeVar("T")


def in_order(
    jobs: Iterable[Callable[[], T]],
    n_jobs: int,
    is_stale: Callable[[T], bool] = lambda _: False,
    renew: Callable[[T], T] = lambda result: result,
) -> Iterator[T]:
    """The results of the jobs, from ``n_jobs`` threads. -1 is one for each available core.

    The threads work ahead of the caller, who may meanwhile learn something that changes their
    results. If the next result ``is_stale``, all that were begun by then go through ``renew``.
    """
    n_threads = effective_n_jobs(n_jobs)
    if n_threads == 1:
        yield from (job() for job in jobs)
        return
    pool = ThreadPoolExecutor(n_threads)
    waiting: deque[Future[T]] = deque()

    def oldest() -> T:
        if is_stale(waiting[0].result()):
            for i, future in enumerate(list(waiting)):
                waiting[i] = pool.submit(renew, future.result())
        return waiting.popleft().result()

    try:
        for job in jobs:
            waiting.append(pool.submit(job))
            if len(waiting) > _JOBS_PER_THREAD * n_threads:
                yield oldest()
        while waiting:
            yield oldest()
    finally:
        pool.shutdown(cancel_futures=True)
