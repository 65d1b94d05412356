import os
import socket
import threading

import h5py
import numpy as np
import psutil
import pytest

from app.command_line import execute
from app.workflows import cluster, cores, scan_images
from app.workflows import reconstruct as offline
from app.workflows.calibration.steps import open_components, recover_matrix
from app.workflows.cluster import share
from app.workflows.request import Request
from recon.calibration import recovery
from recon.core.errors import InputError
from recon.core.progress import Cancelled, silent
from tests.support.calibration import small_settings, wait_for
from tests.support.cluster import dask_cluster, square_elsewhere

pytestmark = pytest.mark.slow


@pytest.fixture
def eager(monkeypatch):
    """Two cores, and a helper from the first moment."""
    monkeypatch.setattr(cores, "ALONE_S", 0.0)
    monkeypatch.setattr(cores, "core_count", lambda: 2)
    before = set(psutil.Process().children()), set(threading.enumerate())
    yield
    assert set(psutil.Process().children()) <= before[0]
    assert set(threading.enumerate()) <= before[1]


def squares(folder, fate="", progress=silent):
    return list(
        share(square_elsewhere, ((n, os.getpid(), folder, fate) for n in range(20)), 20, "", progress)
    )


def test_a_small_job_starts_no_process(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(cores, "ALONE_S", 600.0)
    monkeypatch.setattr(cores, "start_child", started.append)
    (tmp_path / "helped").touch()
    assert squares(tmp_path) == [(n**2, os.getpid()) for n in range(20)]
    assert not started


@pytest.mark.parametrize(("fate", "processes"), [("", 2), ("dies", 1)])
def test_results_keep_their_order_whatever_becomes_of_a_helper(tmp_path, eager, fate, processes):
    values, makers = zip(*squares(tmp_path, fate), strict=True)
    assert values == tuple(n**2 for n in range(20))
    assert len(set(makers)) == processes


def test_a_helpers_error_is_the_callers(tmp_path, eager):
    with pytest.raises(ValueError, match="job 1"):
        squares(tmp_path, "fails")


def test_cancelling_ends_the_helpers(tmp_path, eager):
    def progress(label, fraction):
        if fraction > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        squares(tmp_path, progress=progress)


def recovered(data, path, progress=silent, scheduler=None):
    with open_components(data / "simulated/lissajous-calibration.mdf", None, 80e3, 150e3) as matrix:
        pattern = np.random.default_rng(0).choice(360, 90, replace=False)
        quality = recover_matrix(matrix, pattern, path, small_settings(), progress, scheduler)
    with h5py.File(path) as file:
        return quality, file["measurement/data"][()].tobytes()


def reconstructed(path, progress=silent, scheduler=None):
    """The paths are relative, and mean nothing in a worker's folder."""
    request = Request(None, ["recon.matrix.file=calibration.mdf"], {})
    scans = [type(path)(f"line-{name}.mdf") for name in "abbaab" * 2]
    assert offline.reconstruct_scans(request, scans, path, progress, scheduler).count == 9 * len(scans)
    return np.load(path)


def test_many_files_on_the_cores_equal_each_alone(data, tmp_path, eager, monkeypatch):
    monkeypatch.chdir(data / "head-scanner")
    monkeypatch.setattr(scan_images, "_HELD_BYTES", 100)
    together = reconstructed(tmp_path / "all.npy")
    for name, images in (("a", together[:9]), ("b", together[-9:])):
        assert not execute(
            [
                "recon",
                f"line-{name}.mdf",
                "--system-matrix",
                "calibration.mdf",
                "-o",
                str(tmp_path / "one.npy"),
            ]
        )
        np.testing.assert_array_equal(images, np.load(tmp_path / "one.npy"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.npy", "one.npy"]


def test_a_cluster_gives_the_same_results_although_a_worker_is_killed(data, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(data / "head-scanner")
    monkeypatch.setattr(recovery, "JOB_VALUES", 360 * 4)
    monkeypatch.setattr(cluster, "CONNECT_S", 120.0)
    with (
        dask_cluster(tmp_path) as made,
        distributed.Client(made.address, timeout=120, set_as_default=False) as client,
    ):
        made.add_worker()

        def with_a_kill(work):
            victim, fractions = made.add_worker(), []
            wait_for(lambda: len(client.nthreads()) == 2 and victim.pid in client.run(os.getpid).values())
            for process in made.processes:
                if process.poll() is None:
                    assert {link.laddr.ip for link in process.net_connections()} == {"127.0.0.1"}

            def progress(label, fraction):
                if label.startswith("Reco") and fraction > 0.2 and not fractions:
                    victim.kill()
                    fractions.append(fraction)

            result = work(progress)
            assert fractions[0] < 0.5
            return result

        matrix = with_a_kill(lambda progress: recovered(data, tmp_path / "far.mdf", progress, made.address))
        images = with_a_kill(lambda progress: reconstructed(tmp_path / "far.npy", progress, made.address))
        client.close()

        def end_scheduler(label, fraction):
            if label.startswith("Reco") and fraction > 0.1 and made.scheduler.poll() is None:
                made.scheduler.kill()

        monkeypatch.setattr(cluster, "CONNECT_S", 1.0)
        with pytest.raises(InputError, match=made.address):
            recovered(data, tmp_path / "lost.mdf", end_scheduler, made.address)
    assert not (tmp_path / "lost.mdf").exists()
    assert matrix == recovered(data, tmp_path / "near.mdf")
    np.testing.assert_array_equal(images, reconstructed(tmp_path / "near.npy"))


def test_an_address_without_a_scheduler_is_named(data, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{reserved.getsockname()[1]}", " "):
            with pytest.raises(InputError, match="tcp://HOST:8786"):
                recovered(data, tmp_path / "out.mdf", scheduler=address)
    assert not list(tmp_path.iterdir())
