"""The simulator's dirt stays where it is in the bore, as a point of tracer does."""

import numpy as np
import pytest

import config
from scanner_drivers.simulation.source import create_source
from tests.support.sweeps import sweep_settings

QUIET = {"simulator.noise_v": 0, "simulator.feedthrough_v": 0, "simulator.phantom": "points"}


def empty_frames(settings):
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    return np.array([source.render(step) for step in range(settings.scanner.trajectory.steps)], float)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["twmpi-3d", "ffl"])
def test_dirt_looks_different_from_each_step(name):
    first, *others = empty_frames(sweep_settings(name, QUIET))
    assert all(np.linalg.norm(other - first) > 0.5 * np.linalg.norm(first) for other in others)


@pytest.mark.slow
def test_dirt_does_not_follow_the_patches():
    figure = config.load("lissajous-2d", QUIET)
    document = figure.scanner.model_dump()
    del document["trajectory"]["offset_t"]
    document["trajectory"] |= {"kind": "patches", "offsets_t": [(0.012, 0, 0), (-0.012, 0, 0)]}
    document |= {"samples": 2 * figure.scanner.samples, "periods": 2}
    (frame,) = empty_frames(figure.replace(scanner=type(figure.scanner).model_validate(document)))
    weaker, stronger = sorted(np.linalg.norm(period) for period in np.split(frame, 2, axis=1))
    assert stronger > 2 * weaker
