import math
import os
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from casequal import InputError, SolverError
from casequal.parallel.executors import completions, executor_for


def test_a_process_that_fails_or_dies_loses_only_its_own_call():
    with executor_for(1) as executor:
        assert executor.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        with pytest.raises(ValueError, match="domain|nonnegative"):
            executor.submit(math.sqrt, -1).result()
        with pytest.raises(SolverError, match="code 7"):
            executor.submit(os._exit, 7).result()
        assert list(executor.map(math.sqrt, [4, 9])) == [2, 3]


def test_leaving_the_block_ends_running_calls():
    with executor_for(1) as executor:
        worker = executor.submit(os.getpid).result()
        futures = [executor.submit(time.sleep, 1000) for _ in range(3)]
    assert worker != os.getpid() and not psutil.pid_exists(worker)
    assert all(future.done() for future in futures)


def test_calls_are_drawn_only_as_there_is_room():
    drawn = []
    calls = ((drawn.append(n) or n, (n,)) for n in range(50))
    with ThreadPoolExecutor(2) as own, executor_for(executor=own) as executor:
        for count, (label, future) in enumerate(completions(executor, abs, calls)):
            assert future.result() == label and len(drawn) <= count + 4
    assert count == 49


@pytest.mark.parametrize(
    "where", [{"workers": 0}, {"workers": 1.5}, {"executor": 3}, {"workers": 1, "scheduler": "x"}]
)
def test_a_bad_place_to_run_is_refused(where):
    with pytest.raises(InputError, match=next(iter(where))), executor_for(**where):
        pass
