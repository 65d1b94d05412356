"""A real Dask scheduler and its workers, as processes that listen on loopback alone."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.calibration import wait_for

_SCHEDULER = """
import asyncio, sys
from distributed import Scheduler
async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0",
                         scheduler_file=sys.argv[1]) as scheduler:
        await scheduler.finished()
asyncio.run(serve())
"""
_WORKER = """
import asyncio, sys
from distributed import Worker
async def serve():
    async with Worker(sys.argv[1], host="127.0.0.1", nthreads=1, dashboard=False, memory_limit=0,
                      dashboard_address="127.0.0.1:0", local_directory=".") as worker:
        await worker.finished()
asyncio.run(serve())
"""


class Cluster:
    def __init__(self, folder):
        self._folder, self.processes = folder, []

    def start(self, code, argument):
        paths = {"PYTHONPATH": str(Path(__file__).parents[2]), "DASK_LOGGING__DISTRIBUTED": "error"}
        process = psutil.Popen(
            [sys.executable, "-c", code, argument],
            cwd=self._folder,
            env=os.environ | paths,
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process

    def add_worker(self):
        return self.start(_WORKER, self.address)


@contextmanager
def dask_cluster(folder):
    """With no worker yet. All its processes work in `folder`."""
    cluster, file = Cluster(folder), folder / "scheduler.json"
    try:
        cluster.scheduler = cluster.start(_SCHEDULER, str(file))
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        cluster.address = json.loads(file.read_text())["address"]
        yield cluster
    finally:
        for process in cluster.processes:
            if process.poll() is None:
                process.kill()
            process.wait()


def square_elsewhere(job, progress):
    """A task that waits until another process has begun a job. There, a job may fail or end its process."""
    number, parent, folder, fate = job
    progress("", 0.0)
    if os.getpid() != parent:
        (folder / "helped").touch()
        if fate == "dies":
            os._exit(1)
        if fate == "fails":
            raise ValueError(f"job {number}")
    while not (folder / "helped").exists():
        time.sleep(0.01)
    return number**2, os.getpid()
