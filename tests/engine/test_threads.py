"""Sharing work between threads."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acscte._core.threads import thread_map, thread_stages


@given(st.integers(1, 9), st.integers(1, 5), st.randoms(use_true_random=True))
def test_a_stage_waits_for_the_last_on_its_part_and_the_neighbours(count, threads, random):
    done, seen = [0] * count, []

    def stage(n):
        seen.append(min(done[max(n - 1, 0) : n + 2]) - done[n])
        time.sleep(random.choice([0, 0, 0.002]))
        done[n] += 1

    thread_stages([stage] * 4, count, threads)
    assert done == [4] * count
    assert set(seen) == {0}


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 1, 2])
def test_a_failure_stops_the_threads_that_wait_for_it(error, failing):
    later = []

    def first(n):
        if n == failing:
            time.sleep(0.02)
            raise error

    with pytest.raises(error):
        thread_stages([first, *[later.append] * 20], 3, 3)
    assert len(later) < 10


def test_results_keep_the_order_of_the_items():
    def slower_first(n):
        time.sleep(0.003 * (5 - n))
        return n

    assert thread_map(slower_first, range(5), 3) == [0, 1, 2, 3, 4]
