import numpy as np
import pytest

import config
from recon.spectrum.sample_check import looks_like_sample
from scanner_drivers.simulation.source import create_source
from tests.support.sweeps import SWEEPS, sweep_settings

CASES = {
    **{name: lambda name=name: sweep_settings(name) for name in SWEEPS},
    "lissajous": lambda: config.load("lissajous-2d"),
    "mri": lambda: config.load("mri-spiral"),
}


def background(source, empty, time_s=0, sweeps=1):
    source.empty, steps = empty, source.scanner.trajectory.steps
    first = steps * round(time_s / source.scanner.interval_s / steps)
    frames = np.array([source.render(first + number) for number in range(sweeps * steps)], np.float32)
    return list(frames.reshape(sweeps, steps, *frames.shape[1:]).mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_sample_is_told_from_noise_drift_and_interference(name):
    settings = CASES[name]()
    simulator = settings.simulator.replace(drift=0.05, interference_v=0.01, interference_hz=311_111)
    source = create_source(settings.scanner, simulator)
    good, later, sample = (
        background(source, True, 0, 4),
        background(source, True, 17),
        background(source, False),
    )
    assert looks_like_sample(sample, good, settings.scanner)
    assert not looks_like_sample(later, good, settings.scanner)
    assert not looks_like_sample([1.05 * mean for mean in later], good, settings.scanner)
    assert not looks_like_sample(later, sample, settings.scanner), "the sample was taken out"
    assert not looks_like_sample(good, good, settings.scanner)
