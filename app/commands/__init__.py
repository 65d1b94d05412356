"""One module for each command of `fieldfree`."""
