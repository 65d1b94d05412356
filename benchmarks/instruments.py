"""CPU time of the spectrum analyser and the tuning meter on a frame of 2e6 samples, beside a plain FFT."""

from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from recon.core.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.analyser import whole_spectrum
from recon.spectrum.settings import Corrections
from recon.spectrum.tuning_meter import TuningMeter


def milliseconds(work):
    times = []
    for _ in range(7):
        started = process_time()
        work()
        times.append(process_time() - started)
    return 1e3 * np.median(times)


def main():
    bare = Scanner(sample_rate_hz=1e8, samples=2_000_000)
    known = bare.replace(trajectory={"kind": "unknown", "frequencies_hz": [1050, 16900]})
    drive = 5000 * np.cos(2 * np.pi * 16900 * np.arange(bare.samples) / 1e8)
    noise = np.random.default_rng(0).normal(0, 10, (2, *bare.frame_shape))
    first, second = (Frame((drive + one).astype(np.int16)) for one in noise)
    cases = {
        "numpy.fft.rfft": lambda: np.fft.rfft(first.samples),
        "spectrum to Nyquist": lambda: whole_spectrum(known, first),
        "read-outs, two known drives": lambda: TuningMeter().measure(known, Corrections(), second, first),
        "read-outs, drive searched for": lambda: TuningMeter().measure(bare, Corrections(), second, first),
    }
    with threadpool_limits(1):
        times = {name: milliseconds(work) for name, work in cases.items()}
    for name, time_ms in times.items():
        print(f"{name:32}{time_ms:7.1f} ms {time_ms / times['numpy.fft.rfft']:6.2f} x")


if __name__ == "__main__":
    main()
