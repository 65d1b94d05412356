"""Reconstruct, record and calibrate: plain functions for the commands, the window and scripts."""
