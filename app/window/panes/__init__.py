"""The dockable panes. Each module has a function `install(window)`; see `shell.main_window`."""
