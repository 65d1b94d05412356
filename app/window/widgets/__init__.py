"""Reusable widgets. None knows the window that it is in."""
