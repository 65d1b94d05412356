"""What a spectrometer learns about a tracer: its harmonics, its magnetisation curve and its iron."""
