"""Reconstructed images on disk."""
