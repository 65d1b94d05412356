"""The run loop, the command line and the window."""
