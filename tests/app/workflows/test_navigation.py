"""The tip's track and the OpenIGTLink server, read by pyigtl on loopback."""

import csv
import socket
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pyigtl
import pytest

import config
from app.commands import run
from app.loop import Runner, Snapshot
from app.workflows.igtl.server import IgtlServer
from app.workflows.navigation import optional_server, tip_followed
from app.workflows.tip_tracking import TipReading, TipTracker
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.methods.pipeline import Diagnostics
from tests.support.igtl import connect, next_message, receive
from tests.support.imaging import with_points

GRID = Grid((30, 20, 10), (0.030, 0.010, 0.020), (0.001, -0.002, 0.003))
SETTINGS = config.load("lissajous-2d")


def snapshot(image, number=0, grid=GRID, age_s=-1e3):
    frame = Frame(np.zeros((1, 1), np.int16), number, received_s=time.perf_counter() - age_s)
    return Snapshot(image, grid, frame, SETTINGS, Diagnostics(), {}, 0.0)


def spot(x=7, y=12, z=4):
    image = np.zeros(GRID.shape, np.float32)
    image[z, y, x] = 1
    return image


def reading(image, position_m=None, **options):
    return TipReading(snapshot(image, **options), image, position_m)


def wait_for(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


@pytest.fixture
def server():
    with IgtlServer(0) as opened:
        yield opened


def test_a_doubtful_peak_counts_once_it_stays_and_lost_rows_are_empty(tmp_path):
    tracker = TipTracker(SimpleNamespace(replay=None, status=SimpleNamespace(origin=None)))
    for number, image in enumerate([spot(20), spot(3), spot(15), spot(), spot(), spot(), 0 * spot()]):
        tracker.add(snapshot(image + 0.3 * image.max() * spot(25, 5), 2 * number))
    tracker.save(tmp_path / "track.csv")
    rows = list(csv.DictReader((tmp_path / "track.csv").read_text("utf-8-sig").splitlines()))
    assert [bool(row["x_mm"]) for row in rows] == [False] * 5 + [True, False]
    assert [float(rows[5][key]) for key in ("frame", "x_mm", "y_mm", "z_mm")] == [10, -6.5, -0.75, 2]
    assert float(rows[5]["time_s"]) == pytest.approx(10 * SETTINGS.scanner.interval_s, abs=1e-6)


def test_a_marker_without_a_rival_is_kept_however_far_it_moves():
    tracker = TipTracker(SimpleNamespace(replay=None, status=SimpleNamespace(origin=None)))
    for x in (3, 9, 15, 21):
        tracker.add(snapshot(spot(x)))
    np.testing.assert_array_equal(tracker.track()[:, 2], [np.nan, np.nan, 1.5, 7.5])


@pytest.mark.parametrize("is_registered", [False, True])
def test_image_and_tip_arrive_in_one_frame_of_millimetres(server, is_registered):
    expected = [-6.5, -0.75, 2]
    if is_registered:
        server.registration = np.array([[0, -1, 0, 10], [1, 0, 0, 20], [0, 0, 1, 30], [0, 0, 0, 1.0]])
        expected = [10.75, 13.5, 32]
    server.publish(reading(spot(), (-0.0065, -0.00075, 0.002), age_s=100))
    with connect(server.port) as link:
        tip, image = receive(link, "tip"), receive(link, "image")
    assert (tip.message_type, image.message_type) == ("TRANSFORM", "IMAGE")
    np.testing.assert_array_equal(image.image, spot())
    np.testing.assert_allclose(tip.matrix[:3, 3], expected, atol=1e-4)
    np.testing.assert_allclose((image.ijk_to_world_matrix @ [7, 12, 4, 1])[:3], expected, atol=1e-4)
    assert image.world_coordinate_system == "ras"
    assert image.timestamp == pytest.approx(time.time() - 100, abs=50)


def test_a_lost_tip_and_an_old_image_are_said_to_be_so(server):
    with connect(server.port) as link:
        assert next_message(link).string == "not live"
        server.publish(reading(spot()))
        assert (next_message(link).string, next_message(link).device_name) == ("lost", "image")
        server.publish(reading(spot(), (0, 0, 0)))
        assert receive(link, "tip_state").string == "tracking"
        server.publish(reading(spot(), (0, 0, 0), age_s=10))
        assert receive(link, "tip_state").string == "not live"


def test_a_stalled_client_misses_images_and_holds_nobody_up(server):
    grid = Grid((100, 100, 25), (0.1, 0.1, 0.1))
    with connect(server.port) as stalled, connect(server.port) as quick:
        with connect(server.port):
            wait_for(lambda: server.client_count == 3)
        stalled.sendall(pyigtl.StringMessage("stop", device_name="command").pack() + b"no message" * 100)
        for number in range(20):
            server.publish(reading(np.full(grid.shape, number, np.float32), grid=grid))
            assert receive(quick, "image").image[0, 0, 0] == number
        wait_for(lambda: server.client_count == 2)
        seen = []
        while 19 not in seen:
            seen.append(receive(stalled, "image").image[-1, -1, -1])
        assert len(seen) < 10


def test_an_image_without_a_scale_is_not_passed_off_as_millimetres(server, caplog):
    server.publish(reading(spot(), grid=Grid(GRID.size)))
    with connect(server.port) as link:
        assert next_message(link).string == "lost"
        server.publish(reading(2 * spot()))
        assert receive(link, "image").image.max() == 2
    assert "known field of view" in caplog.text


def test_it_listens_on_loopback_and_refuses_what_cannot_work(server, tmp_path):
    with optional_server(0, None) as default:
        assert default._listener.getsockname()[0] == "127.0.0.1"
    for port, address, words in [
        (server.port, None, "Choose a free port"), (70000, None, "no port"), (0, "", "no IP address"),
        (None, "127.0.0.1", "Add --igtl"),
    ]:  # fmt: skip
        with pytest.raises(InputError, match=words):
            optional_server(port, address)
    with pytest.raises(InputError, match="makes no image"):
        run.command(method="none", igtl=0, frames=1)
    with pytest.raises(InputError, match=r"ending \.csv"):
        run.command(track=tmp_path / "scan.mdf", frames=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "method", "point"),
    [("twmpi", "deconvolution", (13.37, -4.11, 0)), ("lissajous-3d", "deconvolution", (3.37, -2.11, 1.3))],
)
def test_pyigtl_gets_a_simulated_point_within_0_3_mm(server, preset, method, point):
    settings = with_points(preset, [(*point, 0.3)], {"recon.method": method, "simulator.paced": False})
    client = pyigtl.OpenIGTLinkClient("127.0.0.1", server.port)
    try:
        with connect(server.port), Runner(settings) as runner, tip_followed(runner, server, None):
            runner.start(20)
            assert runner.wait(180)
            assert runner.tally.reconstructed.count == 20
            tip = client.wait_for_message("tip", timeout=120)
    finally:
        client.stop()
    assert np.linalg.norm(tip.matrix[:3, 3] - point) < 0.3


@pytest.mark.slow
def test_run_writes_the_track_of_every_frame_and_frees_its_port(tmp_path, capsys):
    with closing(socket.create_server(("127.0.0.1", 0))) as probe:
        port = probe.getsockname()[1]
    point = ["simulator.phantom=points", "simulator.points=[[0.00337, -0.00211, 0, 0.3]]"]
    run.command(
        "lissajous-2d", [*point, "simulator.paced=false"], 6, method="xspace", igtl=port,
        track=tmp_path / "track.csv",
    )  # fmt: skip
    track = np.genfromtxt(tmp_path / "track.csv", delimiter=",", skip_header=1, encoding="utf-8-sig")
    assert len(track) == 6
    assert np.linalg.norm(track[2:, 2:5] - (3.37, -2.11, 0), axis=1).max() < 0.3
    assert f"port {port}" in "".join(capsys.readouterr())
    IgtlServer(port).close()
