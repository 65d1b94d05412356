"""Jobs on this computer. The caller works through them, and other processes join in if that takes long."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any, TypeVar

import psutil

from recon.core.progress import Progress, silent
from scanner_drivers.processes import end_child, start_child

Job = TypeVar("Job")
Result = TypeVar("Result")
Task = Callable[[Job, Progress], Result]
"""It reports preparation under labels of its own, and the job itself under an empty one. No other process
starts before that, so that they find the caches filled."""

ALONE_S = 2.0
"""Work that ends sooner starts no process."""
_GLANCE_S = 0.05


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class _Ticket:
    job: Any
    result: Any = None
    failure: Exception | None = None
    done: threading.Event = field(default_factory=threading.Event)


class _Helpers:
    """A process takes a job only once it has loaded its libraries, so nobody waits for one to start."""

    def __init__(self, task: Task[Any, Any], most: int) -> None:
        self.waiting: queue.SimpleQueue[_Ticket] = queue.SimpleQueue()
        self.warm = threading.Event()
        self._task, self._ending = task, threading.Event()
        self._children: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []
        self._starter = threading.Thread(target=self._start, args=(most,), name="helpers", daemon=True)
        self._starter.start()

    def _start(self, most: int) -> None:
        self._ending.wait(ALONE_S)
        self.warm.wait()
        # Each will come to need about as much memory as this process has.
        room = psutil.virtual_memory().available // (2 * psutil.Process().memory_info().rss)
        for _ in range(min(most, room, self.waiting.qsize())):
            if self._ending.is_set():
                return
            self._children.append(child := start_child(__name__))
            self._threads.append(threading.Thread(target=self._serve, args=(child,), daemon=True))
            self._threads[-1].start()

    def _serve(self, child: "subprocess.Popen[bytes]") -> None:
        assert child.stdin
        assert child.stdout
        ticket = None
        try:
            _send(self._task, child.stdin)
            pickle.load(child.stdout)
            while not self._ending.is_set():
                with suppress(queue.Empty):
                    ticket = self.waiting.get(timeout=_GLANCE_S)
                    _send(ticket.job, child.stdin)
                    ticket.failure, ticket.result = pickle.load(child.stdout)
                    ticket.done.set()
                    ticket = None
        except Exception:  # The child died, or its answer is torn. The caller does that job itself.
            if ticket:
                self.waiting.put(ticket)

    def close(self) -> None:
        self._ending.set()
        self.warm.set()
        self._starter.join()
        for child, thread in zip(self._children, self._threads, strict=True):
            child.kill()
            thread.join()
            end_child(child)


def on_cores(
    task: Task[Job, Result], jobs: Iterable[Job], count: int, label: str, progress: Progress
) -> Generator[Result, None, None]:
    """The results in order. See `app.cluster.share`."""
    jobs, cores, done = iter(jobs), core_count(), 0
    helpers = _Helpers(task, min(cores, count) - 1)
    tickets: deque[_Ticket] = deque()

    def report(step: str, fraction: float) -> None:
        if not step:
            helpers.warm.set()
        finished = done + sum(ticket.done.is_set() for ticket in tickets)
        progress(step or label, fraction if step else min(1.0, (finished + fraction) / count))

    try:
        while True:
            for job in islice(jobs, 4 * cores - len(tickets)):
                tickets.append(_Ticket(job))
                helpers.waiting.put(tickets[-1])
            if not tickets:
                return
            if tickets[0].done.is_set():
                first, done = tickets.popleft(), done + 1
                if first.failure:
                    raise first.failure
                yield first.result
                report("", 0.0)
                continue
            try:
                own = helpers.waiting.get_nowait()
            except queue.Empty:
                tickets[0].done.wait(_GLANCE_S)
                report("", 0.0)
            else:
                own.result = task(own.job, report)
                own.done.set()
    finally:
        helpers.close()


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _help() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    task = pickle.load(sys.stdin.buffer)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """Reads on during a job, to notice at once when the parent has gone."""
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    _send(None, answers)
    answer: tuple[Exception | None, Any]
    while True:
        try:
            answer = None, task(jobs.get(), silent)
        except Exception as error:
            answer = error, None
        _send(answer, answers)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _help()
    os._exit(0)
