"""The simulated scanner, and emulators that put its frames behind the protocols of real devices."""
