"""Independent jobs, on this computer's cores or on a Dask cluster, with their results in order."""

import logging
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from time import monotonic
from typing import Annotated, Any, TypeVar

from typer import Option

from app.workflows.cores import Task, on_cores
from recon.core.errors import InputError, import_extra
from recon.core.progress import Progress, silent

Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster, not on the local cores."),
]
Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_S = 10.0
WORKERS_S = 120.0
"""How long a cluster may be without any worker."""
_GLANCE_S = 0.2


def share(
    task: Task[Job, Result],
    jobs: Iterable[Job],
    count: int,
    label: str,
    progress: Progress,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """`task(job, progress)` for each of `count` jobs, which are drawn only a few ahead of their results.

    The task is a module's function, and may run twice: a job whose worker dies is done again. Close the
    generator to end the work.
    """
    if scheduler is None:
        return on_cores(task, jobs, count, label, progress)
    return _on_cluster(task, iter(jobs), count, label, progress, scheduler)


def _on_cluster(
    task: Task[Job, Result], jobs: Iterator[Job], count: int, label: str, progress: Progress, address: str
) -> Generator[Result, None, None]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    with _connected(distributed, address) as client:
        futures: deque[Any] = deque()
        done, staffed_s = 0, monotonic()
        while True:
            with _cluster_faults(distributed, address):
                threads = sum(client.nthreads().values())
            if threads:
                staffed_s = monotonic()
            elif monotonic() - staffed_s > WORKERS_S:
                raise InputError(f"The cluster at {address} has no worker. Start one: dask worker {address}")
            progress(label if threads else f"Waiting for a worker to join {address}", done / count)
            for job in islice(jobs, max(0, 3 * threads + 1 - len(futures))):
                with _cluster_faults(distributed, address):
                    # Wrapped, so that Dask does not search the job for tasks of its own.
                    futures.append(client.submit(_Call(task, job), pure=False, priority=-done - len(futures)))
            if not futures:
                return
            with _cluster_faults(distributed, address):
                try:
                    failure, result = futures[0].result(_GLANCE_S)
                except TimeoutError:
                    continue
            if failure:
                raise failure
            futures.popleft()
            done += 1
            yield result


class _Call:
    """Hands the task's own errors back as a value, so that they are not taken for the cluster's."""

    def __init__(self, task: Task[Any, Any], job: Any) -> None:
        self._task, self._job = task, job

    def __call__(self) -> tuple[Exception | None, Any]:
        try:
            return None, self._task(self._job, silent)
        except Exception as error:
            return error, None


@contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    if not address.strip():  # Dask would start a cluster of its own, with a dashboard.
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786, or leave it out.")
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786, or leave --scheduler out."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_S)


@contextmanager
def _cluster_faults(distributed: Any, address: str) -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker as error:
        raise InputError(
            f"One job ended every worker of {address} that tried it. Give the workers more memory."
        ) from error
    except Exception as error:  # A lost scheduler and a missing library each come in several types.
        raise InputError(
            f"The cluster at {address} failed ({type(error).__name__}: {error}). Check that its scheduler "
            "runs, and that scheduler and workers have this version of fieldfree installed."
        ) from error
