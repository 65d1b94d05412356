import numpy as np

from recon.core.frame import Frame
from recon.spectrum.frame_delays import aligned_samples
from tests.support.benches import SCANNER, tones


def test_a_late_frame_is_moved_to_its_nominal_times():
    late = np.rint(tones(SCANNER, 1.7e-7)).astype(np.int16)
    assert np.abs(late - tones(SCANNER)).max() > 500
    np.testing.assert_allclose(
        aligned_samples(Frame(late, delay_s=1.7e-7), SCANNER), tones(SCANNER), atol=1.5
    )
