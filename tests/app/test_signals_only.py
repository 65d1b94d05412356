"""Signals without an image, from the loop, the commands and scripts."""

import threading
import time

import numpy as np
import pytest

import config
import fieldfree
import recon
from app.command_line import execute
from app.loop import Phase, Runner
from app.workflows.recording.recorder import Recorder
from scanner_drivers.simulation.source import create_source
from tests.support.benches import SCANNER, ToneSource
from tests.support.scripted import ScriptedDigitizer

BARE = "[scanner]\nsample_rate_hz = 1e6\nsamples = 4000\n"


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
def test_rate_and_length_are_enough_to_record_and_replay(tmp_path, capsys):
    (bare := tmp_path / "bare.toml").write_text(
        BARE + "[simulator]\ninterference_v = 0.2\ninterference_hz = 31e3"
    )
    scan, image = str(tmp_path / "first.mdf"), tmp_path / "image.npy"
    assert execute(["run", "--config", str(bare), "--method", "none", "--frames", "5", "--record", scan]) == 0
    said = "".join(capsys.readouterr())
    assert "5 frames acquired, 0 reconstructed, 5 recorded" in said
    assert "at 31 kHz" in " ".join(said.split())
    with fieldfree.live(replay=scan) as scanner:
        spectra = [signals.spectrum() for signals in scanner.signals()]
        with pytest.raises(fieldfree.InputError, match=r"signals\(\)"):
            next(scanner.images())
    assert [one.amplitudes_v[0, 123] for one in spectra] == pytest.approx([0.2] * 5, rel=1e-3)
    assert execute(["recon", scan, "-o", str(image)]) == 2
    assert "makes no image" in " ".join("".join(capsys.readouterr()).split())
    assert not image.exists()
    assert execute(["run", "--config", str(bare), "--frames", "1"]) == 2
    assert "--method none" in " ".join("".join(capsys.readouterr()).split())


def test_a_simulator_with_only_drive_frequencies_gives_their_feedthrough():
    scanner = {
        "sample_rate_hz": 1e6,
        "samples": 4000,
        "trajectory": {"kind": "unknown", "frequencies_hz": [25e3]},
    }
    settings = config.Settings(scanner=scanner)
    counts = create_source(settings.scanner, settings.simulator).render(0)
    assert np.abs(np.fft.rfft(counts[0]))[100] / 2000 / 32768 == pytest.approx(0.1, rel=1e-3)


def test_a_script_gets_volts_and_no_image_sink_is_called():
    images = []
    with fieldfree.live(ScriptedDigitizer().settings, method="none") as scanner:
        scanner.runner.add_image_sink(images.append)
        taken = list(scanner.signals(3))
    assert (len(taken), images, scanner.runner.latest) == (3, [], None)
    np.testing.assert_allclose(taken[2].volts, ToneSource(SCANNER).render(3) * [[2e-5], [3e-5]])


def test_signals_run_while_the_first_method_is_prepared(monkeypatch):
    gate, prepare = threading.Event(), recon.prepare
    monkeypatch.setattr(recon, "prepare", lambda *arguments: gate.wait(120) and prepare(*arguments))
    digitizer, images = ScriptedDigitizer(), []
    with Runner(digitizer.settings) as runner:
        runner.let_signals_run_ahead()
        runner.add_image_sink(images.append)
        runner.start()
        until(lambda: runner.latest_signals and runner.latest_signals.previous_frame)
        assert not runner.latest_signals.has_image
        gate.set()
        until(lambda: images)
    assert images[0].pressed_s is not None
    assert digitizer.calls.count("start") == 1


def test_signals_outlast_a_refusal_unless_images_were_counted_on():
    with Runner(config.change(ScriptedDigitizer().settings, {"recon.gridding.pixels": [5]})) as runner:
        runner.let_signals_run_ahead()
        runner.start(2)
        assert runner.wait(120)
        assert (runner.status.phase, runner.tally.acquired.count) == (Phase.FAULT, 0)
        runner.start()
        until(lambda: runner.latest_signals)
        assert runner.status.refusal
        runner.apply(config.change(runner.settings, {"recon.gridding.pixels": [20, 10]}))
        until(lambda: runner.latest)
        assert runner.status.phase is Phase.IMAGING


@pytest.mark.slow
def test_recon_names_the_frames_that_were_recorded_as_signals_only(tmp_path, caplog):
    with Runner(config.change(ScriptedDigitizer().settings, {"recon.method": "none"})) as runner:
        recorder = Recorder(runner)
        recorder.start(tmp_path / "mixed.mdf")
        for method, frames in (("none", 3), ("xspace", 2)):
            runner.apply(config.change(runner.settings, {"recon.method": method}))
            until(lambda: not runner.status.progress)
            runner.start(frames)
            assert runner.wait(120)
        recorder.close()
    assert len(fieldfree.reconstruct(tmp_path / "mixed.mdf").data) == 2
    assert "3 frames" in caplog.text
    assert len(fieldfree.reconstruct(tmp_path / "mixed.mdf", method="xspace").data) == 5
