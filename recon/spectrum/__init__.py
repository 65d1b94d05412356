"""From ADC samples to a corrected spectrum: decimation, Fourier transform and corrections."""
