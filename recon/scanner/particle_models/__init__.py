"""Models of how particles magnetise. Each is one file that implements `base.ParticleModel`."""
