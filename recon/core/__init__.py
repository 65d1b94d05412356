"""What every floor shares: frames, grids, errors, the base of all settings, caching and progress."""
