"""The dockable panes of the console."""
