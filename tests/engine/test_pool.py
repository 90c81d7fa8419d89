from functools import partial

import pytest

from ctapipe_dualmirror_muons.engine.pool import in_order


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_results_are_as_if_each_job_had_waited_for_the_caller(n_jobs):
    known = {"phase": 0}

    def job(k):
        return k, known["phase"]

    jobs = (partial(job, k) for k in range(30))
    results = []
    for k, phase in in_order(jobs, n_jobs, lambda r: r[1] != known["phase"], lambda r: job(r[0])):
        results.append((k, phase))
        known["phase"] = (k + 1) // 10
    assert results == [(k, k // 10) for k in range(30)]


def test_the_threads_take_few_jobs_ahead():
    jobs = (partial(int, k) for k in range(1000))
    assert next(in_order(jobs, 2)) == 0
    assert next(jobs)() < 10
