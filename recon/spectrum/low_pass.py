"""The decimator's int16 taps. Frequencies are in cycles a sample, and `top` is the band's highest."""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.integer_product import LANES

ALIAS_REJECTION_DB = 95.0
_ATTENUATIONS_DB = range(110, 130)
# Room for what the rounding pushes onto the largest tap.
_PEAK = 32_000
# A longer filter has so much gain that plain rounding does no harm.
_MOST_SHAPED_TAPS = 512
_PROBES = 1024


def design_taps(factor: int, top: float) -> Array:
    """Design the int16 anti-alias filter.

    Rounding costs an unpredictable few dB, so several designs are tried and measured.
    """
    tries = []
    for attenuation_db in _ATTENUATIONS_DB:
        taps = _rounded(_kaiser_taps(factor, top, attenuation_db), factor, top)
        tries.append((_rejection_db(taps, factor, top), taps))
        if tries[-1][0] > ALIAS_REJECTION_DB + 0.5:
            break
    return max(tries, key=lambda tried: tried[0])[1]


def _kaiser_taps(factor: int, top: float, attenuation_db: float) -> Array:
    """Design a Kaiser low-pass whose gain is one half at the band's top, which halves the taps.

    The band need not be flat, as its response is divided out.
    """
    transition = 2 * (1 / factor - 2 * top)
    count = LANES * math.ceil((attenuation_db - 8) / (2.285 * 2 * np.pi * transition) / LANES)
    offsets = np.arange(count) - (count - 1) / 2
    taps = np.sinc(2 * top * offsets) * np.kaiser(count, 0.1102 * (attenuation_db - 8.7))
    return np.asarray(taps / taps.max() * _PEAK)


def _rounded(taps: Array, factor: int, top: float) -> Array:
    """Round the taps with noise shaping, which moves the error to frequencies that do not alias."""
    if len(taps) <= _MOST_SHAPED_TAPS:
        lags = np.subtract.outer(*[np.arange(len(taps))] * 2)
        # An error e has the energy e' F e in the bands around the slow rate's multiples, widened a little.
        folding = np.sinc(2.2 * top * lags) * (factor * (lags % factor == 0) - 1) / (factor - 1)
        shares = np.linalg.cholesky(np.linalg.inv(folding + 1e-4 * np.eye(len(taps)))).T
        taps = taps.copy()
        for n, row in enumerate(shares):
            taps -= row / row[n] * (taps[n] - round(taps[n]))
    return np.asarray(np.round(taps), np.int16)


def _rejection_db(taps: Array, factor: int, top: float) -> float:
    gain = np.abs(np.fft.rfft(taps, _PROBES * factor))
    bins, top_bin = np.arange(len(gain)), math.ceil(top * _PROBES * factor)
    landing = np.minimum(bins % _PROBES, -bins % _PROBES)
    folds = (bins > top_bin) & (landing <= top_bin)
    return -20 * math.log10((gain[folds] / gain[landing[folds]]).max())
