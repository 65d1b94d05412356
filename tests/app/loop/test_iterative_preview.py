import threading

import pytest

from app.loop import Runner
from recon import InputError
from recon.matrix.inversion.inverse import Inverter
from recon.methods.systems import iterative_preview
from tests.app.loop.test_runner import POINTS, until
from tests.support.imaging import difference, with_points

pytestmark = pytest.mark.slow


@pytest.fixture
def gate(monkeypatch):
    """Every factorisation counts as long, and waits for this. It then raises `gate.error`, if that is set."""
    event, invert = threading.Event(), Inverter.invert
    event.error, event.is_reached = None, False

    def held(*arguments):
        event.is_reached = True
        assert event.wait(120)
        if event.error:
            raise event.error
        return invert(*arguments)

    monkeypatch.setattr(Inverter, "invert", held)
    monkeypatch.setattr(iterative_preview, "_LONG_OPERATIONS", 0)
    yield event
    event.set()


def runner_for(runs_ahead=True):
    changes = {"recon.matrix.voxels": [12, 10], "recon.nonnegative": True, "simulator.noise_v": 0}
    runner = Runner(with_points("lissajous-2d", POINTS, changes, {"simulator.paced": False}))
    if runs_ahead:
        runner.let_signals_run_ahead()
    return runner


def test_a_preview_says_what_it_is_and_gives_way_to_the_same_image_without_a_gap(gate):
    with runner_for() as runner:
        images = []
        runner.add_image_sink(images.append)
        runner.start()
        until(lambda: len(images) > 60)
        assert runner.status.progress
        gate.set()
        until(lambda: not runner.latest.diagnostics.note)
    previews = [one for one in images if "iterative preview" in one.diagnostics.note]
    assert images[: len(previews)] == previews
    final = images[len(previews)]
    assert final.frame.number == previews[-1].frame.number + 1
    assert difference(previews[-1].image, final.image) < 0.1


def test_a_counted_run_gets_only_final_images(gate):
    with runner_for() as runner:
        notes = []
        runner.add_image_sink(lambda snapshot: notes.append(snapshot.diagnostics.note))
        runner.start(3)
        until(lambda: gate.is_reached)
        gate.set()
        assert runner.wait(120)
    assert notes == [""] * 3


def test_without_a_window_no_preview_is_built(gate, monkeypatch):
    monkeypatch.setattr(iterative_preview, "IterativePreview", None)
    gate.set()
    with runner_for(runs_ahead=False) as runner:
        runner.start()
        until(lambda: runner.latest or runner.status.refusal)
        assert not runner.status.refusal


def test_the_preview_ends_if_the_factorisation_is_refused(gate):
    gate.error = InputError("Too ill-conditioned.")
    with runner_for() as runner:
        runner.start()
        until(lambda: runner.latest)
        gate.set()
        until(lambda: runner.status.refusal and not runner.latest_signals.has_image)
