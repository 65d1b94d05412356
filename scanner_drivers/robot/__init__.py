"""The robot that carries a calibration's sample."""
