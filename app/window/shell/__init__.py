"""Starts Qt, assembles the window from its panes and tools, and ends it."""
