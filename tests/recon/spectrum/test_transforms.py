import subprocess
import sys

import numpy as np
import pytest

from recon import InputError, Scanner
from recon.core.timing import StageClock
from recon.spectrum.band import Band, BandTransform
from recon.spectrum.decimation import Decimator, decimation_factor
from recon.spectrum.low_pass import ALIAS_REJECTION_DB
from recon.spectrum.synthesis import Synthesis


def scanner(samples, **more):
    receiver = {"channels": 2, "volts_per_count": [1e-3, -2e-3]}
    return Scanner(
        sample_rate_hz=50.0 * samples,
        samples=samples,
        trajectory={"kind": "unknown"},
        receiver=receiver,
        **more,
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.int16, np.float32, np.float64])
@pytest.mark.parametrize(
    ("samples", "periods", "top_hz"),
    [
        (200_000, 1, 8e5),
        (2_000_000, 1, 8e5),
        (30_011, 1, 5e4),
        (90_003, 3, 2e5),
        (152, 1, None),
        (16_384, 1, 100),
    ],
)
def test_the_band_equals_the_plain_transform(samples, periods, top_hz, kind):
    described = scanner(samples, periods=periods)
    counts = np.random.default_rng(0).integers(-32768, 32768, (2, samples)).astype(kind)
    band = Band.between(described, 0, top_hz)
    transform = BandTransform(described, band)
    result = transform.run(counts, StageClock()) * transform.unit_gain[:, None]
    expected = np.fft.rfft((counts * np.array([[1e-3], [-2e-3]])).reshape(2, periods, -1))[..., band.span]
    assert np.abs(result - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize(("samples", "top"), [(200_000, 16_000), (2_000_000, 16_000), (53_856, 5_000)])
def test_nothing_folds_into_the_band_above_the_stated_rejection(samples, top):
    factor = decimation_factor(samples, top)
    short = samples // factor
    assert short <= 80_000
    # The filter's whole response, measured by passing an impulse through it at each offset.
    decimator, taps = Decimator(samples, factor, top), np.empty((short, factor))
    for offset in range(factor):
        impulse, out = np.zeros((1, samples), np.int16), np.empty((1, short), np.float32)
        impulse[0, samples // 2 - offset] = 1
        decimator.run(impulse, out)
        taps[:, offset] = out[0]
    gain, bins = np.abs(np.fft.rfft(taps.ravel())), np.arange(samples // 2 + 1)
    landing = np.minimum(bins % short, -bins % short)
    folds = (bins > top) & (landing <= top)
    assert 20 * np.log10((gain[folds] / gain[landing[folds]]).max()) < -ALIAS_REJECTION_DB


@pytest.mark.parametrize(("first", "last"), [(1, 1), (1, 76), (500, 16_000), (3, 125)])
def test_synthesis_is_the_inverse_transform(first, last):
    spectrum, gains = np.random.default_rng(1).standard_normal((2, 2 * (last - first + 1))).view(complex)
    synthesis = Synthesis(Band(first, last, 1.0), gains)
    synthesis.run(np.ones(len(spectrum), np.complex64))
    signal = synthesis.run(spectrum.astype(np.complex64))
    expected = np.fft.irfft(np.pad(spectrum * gains, (first, 0)), len(signal)) * len(signal)
    np.testing.assert_allclose(signal, expected, atol=1e-5 * np.abs(expected).max())


def test_band_edges_are_included_and_an_empty_band_is_refused():
    assert Band.between(scanner(200_000), 25e3, 8e5).span == slice(500, 16_001)
    with pytest.raises(InputError, match="--min-freq"):
        Band.between(scanner(200_000), 25_010, 25_020)


@pytest.mark.slow
def test_fftw_is_loaded_without_dask_and_leaves_it_usable():
    script = "import sys, recon.core.fft; assert 'dask' not in sys.modules; import dask.array.fft"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
