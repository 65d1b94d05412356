"""--select and --average, in commands and scripts."""

import json

import nibabel
import numpy as np
import pytest

import config
import fieldfree
import recon
from app.command_line import execute
from recon.files import write_measurement
from scanner_drivers.frame_choice import FrameChoice
from scanner_drivers.replay import Replay
from scanner_drivers.simulation.source import create_source
from tests.support.closed_form import FIGURE_SAMPLES, figure_scanner, reconstructed, refusal
from tests.support.imaging import difference
from tests.support.sweeps import STEPS, sweep_settings

PERIOD_S = 1632 / 2.5e6


@pytest.fixture(scope="module")
def lab(data):
    return data / "lab-files"


@pytest.fixture(scope="module")
def options(lab):
    return {"system_matrix": lab / "matrix.mdf", "min_frequency_hz": 80e3, "max_frequency_hz": 750e3}


@pytest.fixture(scope="module")
def series(lab):
    return lab / "series.mdf", "--system-matrix", lab / "matrix.mdf", "--min-freq=80e3", "--max-freq=750e3"


def assert_answer(images, lab, name):
    expected = np.load(lab / "answers" / f"{name}.npy")
    assert images.shape == expected.shape
    assert difference(images, expected) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("select", "--select 1:10:2"),
        ("select", "--select -11:-2:2"),
        ("average", "--average 3"),
        ("average-all", "--average all"),
        ("select-average", "--select 2:10 --average 4"),
    ],
)
def test_recon(lab, series, tmp_path, caplog, name, flags):
    assert_answer(reconstructed(tmp_path, *series, *flags.split())[0], lab, name)
    assert not caplog.records


def test_scripts_and_replays_give_the_same_images_and_times(lab, options):
    chosen = {"select": slice(2, 10), "average": 4}
    images = fieldfree.reconstruct(lab / "series.mdf", **options, **chosen)
    with fieldfree.live(replay=lab / "series.mdf", **options, **chosen) as scanner:
        played = list(scanner.images())
    assert_answer(images.data, lab, "select-average")
    assert_answer(np.array(played), lab, "select-average")
    # An empty frame lies between the two images' first frames.
    np.testing.assert_allclose([images.times_s, [one.time_s for one in played]], [[0, 5 * PERIOD_S]] * 2)


def test_a_file_states_the_time_between_the_images(series, tmp_path):
    path = tmp_path / "images.nii"
    assert execute(["recon", *map(str, series), "--select=::2", "--average=3", "-o", str(path)]) == 0
    assert nibabel.load(path).header.get_zooms()[3] == pytest.approx(6 * PERIOD_S)


def test_a_short_last_group_is_averaged_with_one_warning(lab, options, caplog):
    every = fieldfree.reconstruct(lab / "series.mdf", **options).data
    images = fieldfree.reconstruct(lab / "series.mdf", **options, average=5).data
    assert difference(images, np.array([every[n : n + 5].mean(axis=0) for n in (0, 5, 10)])) < 0.01
    assert caplog.text.count("the last image averages 2") == 1


def test_run_plays_only_the_chosen_frames(series, tmp_path, capsys):
    flags = ["--select=2:10", "--average=4", "--report", str(tmp_path / "report.json")]
    assert execute(["run", "--replay", *map(str, series), *flags]) == 0
    assert json.loads((tmp_path / "report.json").read_text())["frames_reconstructed"] == 2
    for command in ("run", "gui"):
        assert execute([command, "--average=4"]) == 2
        assert "--replay SCAN" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "cure"),
    [
        ("--select=12:", "none of the 12 foreground frames"),
        ("--select=1-5", "START:STOP"),
        ("--select=1:2:3:4", "START:STOP"),
        ("--select=", "START:STOP"),
        ("--select=::0", "1 or more"),
        ("--average=0", "from 1, or all"),
        ("--average=2.5", "from 1, or all"),
    ],
)
def test_a_bad_choice_names_its_cure(series, tmp_path, capsys, flag, cure):
    assert cure in refusal(tmp_path, capsys, *series, flag)


def test_each_frame_of_a_mean_has_its_own_background_and_a_clipped_one_counts(tmp_path):
    levels = np.array([0, 110, 32767, 300, 410], np.int16)
    frames = np.broadcast_to(levels[:, None, None], (5, 2, FIGURE_SAMPLES))
    write_measurement(tmp_path / "a.mdf", figure_scanner(), frames, is_background=[1, 0, 0, 1, 0])
    with fieldfree.open(tmp_path / "a.mdf") as scan:
        replay = Replay(scan, choice=FrameChoice.of(None, "all"))
        replay.background_timing = "latest"
        frame = replay.frame(0)
    assert (frame.samples[0, 0], frame.background[0, 0]) == pytest.approx((33287 / 3, 100))
    assert frame.is_clipped


@pytest.mark.slow
def test_the_steps_of_a_sweep_are_never_mixed_or_missing(tmp_path):
    settings = sweep_settings("twmpi-3d")
    source = create_source(settings.scanner, settings.simulator)
    frames = np.array([source.render(n) * (1 + n) / 12 for n in range(3 * STEPS)], np.float32)
    np.save(scan := tmp_path / "scan.npy", frames)
    config.save(settings, toml := tmp_path / "scanner.toml")
    pipeline = recon.prepare(settings.scanner, settings.recon)
    every = np.array([pipeline(frame) for frame in frames])
    assert difference(fieldfree.reconstruct(scan, toml, select="5::2").data, every[5::2]) < 1e-4
    mean = [pipeline(frame) for frame in frames.reshape(3, STEPS, *frames.shape[1:]).mean(axis=0)][-1]
    with fieldfree.live(toml, replay=scan, average="all") as scanner:
        (played,) = scanner.images()
    (image,) = fieldfree.reconstruct(scan, toml, average="all").data
    assert max(difference(image, mean), difference(np.asarray(played), mean)) < 1e-4
