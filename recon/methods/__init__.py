"""Reconstruction methods. Each is one file in `catalogue/`, and `registry.py` finds them there."""
