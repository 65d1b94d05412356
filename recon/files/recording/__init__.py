"""Recordings on disk: frames are appended where MDF wants them, and the rest is written around them."""
