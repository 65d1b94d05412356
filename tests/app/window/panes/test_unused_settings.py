"""The form asks the method which settings apply."""

import pytest

from tests.support.window import parts


@pytest.mark.slow
def test_a_setting_without_effect_draws_a_warning_until_it_is_taken_back(open_window):
    window = open_window("lissajous-2d", {"recon.method": "xspace", "recon.matrix.snr": 3})
    fields = parts(window).reconstruction.fields
    assert "recon.matrix.snr has no effect" in window.banner.text()
    assert fields["recon.matrix.snr"].isEnabled()
    window.change({"recon.matrix.snr": 0})
    assert "no effect" not in window.banner.text()
    assert not fields["recon.matrix.snr"].isEnabled()
    window.change({"recon.method": "deconvolution"})
    window.change({"recon.wiener_noise": 0.1})
    window.change({"recon.method": "xspace"})
    assert "no effect" not in window.banner.text()
    assert not fields["recon.wiener_noise"].isEnabled()
