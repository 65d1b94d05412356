import threading

import numpy as np
import pytest

import config
import recon
from app.loop.reconstruction import QueuedFrame, ReconstructionThread
from app.loop.results import Prepared
from app.loop.tally import Tally
from recon.core.frame import Frame

# Every method is slower than this scanner.
INTERVAL_S = 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("waiting", "shown"), [(8, list(range(6, 14))), (14, [19])])
def test_a_short_backlog_is_worked_off_and_a_long_one_gives_way_to_the_newest_frame(waiting, shown):
    settings = config.load("mri-spiral", {"scanner.frame_interval_s": INTERVAL_S})
    prepared = Prepared(settings, recon.prepare(settings.scanner, settings.recon))
    samples = np.ones(settings.scanner.frame_shape, np.int16)
    tally, errors, numbers, held, gate = Tally(), [], [], threading.Event(), threading.Event()

    def watch(snapshot):
        numbers.append(snapshot.frame.number)
        if snapshot.frame.number == 5:
            held.set()
            gate.wait(120)

    reconstruction = ReconstructionThread(tally, errors.append, wants_views=False)
    reconstruction.sinks = (watch,)
    try:
        for number in range(6 + waiting):
            frame = Frame(samples, number, received_s=number * INTERVAL_S)
            reconstruction.submit(QueuedFrame(frame, prepared, may_skip=True))
            assert reconstruction.drain(120) if number < 5 else held.wait(120)
        gate.set()
        assert reconstruction.drain(120)
    finally:
        gate.set()
        reconstruction.close()
    assert (numbers[6:], tally.skipped, errors) == (shown, waiting - len(shown), [])
