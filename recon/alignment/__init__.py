"""Alignment: how a built scanner differs from its design, from scans of a small sample at known places."""
