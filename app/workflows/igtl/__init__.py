"""Serves images and the tip to navigation systems by OpenIGTLink."""
