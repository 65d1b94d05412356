"""The `[calibration]` table."""

from recon.model import Model


class CalibrationSettings(Model):
    pass
