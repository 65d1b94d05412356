"""A Runner gives back what it changed in the process."""

import gc
import sys
import threading

import pytest
import scipy.linalg  # noqa: F401  Its BLAS has to be loaded to be limited.
from threadpoolctl import ThreadpoolController, threadpool_info

import config
import recon
from app.loop import tuning
from app.loop.runner import Runner
from app.loop.tuning import Tuning
from recon.core.progress import Cancelled
from tests.support.calibration import wait_for

pytestmark = pytest.mark.slow

FOUND, TUNED = ({2}, 3000), ({1}, 200)


def state():
    threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return threads, round(sys.getswitchinterval() * 1e6, -1)


@pytest.fixture(autouse=True)
def known_state():
    for hold in list(Tuning._holds):  # Of runners that other tests left open.
        hold.release()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(3e-3)
    pools = ThreadpoolController().select(user_api="blas")
    found = pools.limit(limits=2)
    tuning._let_other_threads_limit(pools)
    yield
    found.restore_original_limits()
    tuning._let_other_threads_limit(pools)
    sys.setswitchinterval(interval)


def test_overlapping_runners_give_all_back_when_the_last_closes(monkeypatch):
    def refuse(*_):
        raise recon.InputError("No.")

    monkeypatch.setattr(recon, "prepare", refuse)
    with Runner(config.load("lissajous-2d")) as first:
        wait_for(lambda: first.status.refusal)
        assert state() == TUNED
        with Runner(config.load("lissajous-2d")) as second:
            wait_for(lambda: second.status.refusal)
            first.close()
            assert state() == TUNED
    assert state() == FOUND


def test_collections_pass_over_old_objects_only_while_a_loop_is_open(monkeypatch):
    def is_visited(thing):
        return any(other is thing for other in gc.get_objects())

    gc.unfreeze()
    monkeypatch.setattr(tuning, "_LONG_COLLECTION_S", 0)
    older, hold = [], Tuning()
    try:
        newer = []
        gc.collect()
        newest = []
        assert [is_visited(thing) for thing in (older, newer, newest)] == [False, False, True]
    finally:
        hold.release()
    gc.collect()
    assert is_visited(older)
    assert is_visited(newer)


def test_a_preparation_that_outlives_its_runner_keeps_nothing(monkeypatch):
    threads, may_end = [], threading.Event()

    def prepare(*_):
        threads.append(threading.current_thread())
        may_end.wait()
        raise Cancelled

    monkeypatch.setattr(recon, "prepare", prepare)
    try:
        with Runner(config.load("lissajous-2d")):
            wait_for(lambda: threads)
        assert state() == FOUND
    finally:
        may_end.set()
    threads[0].join()
    assert state() == FOUND
