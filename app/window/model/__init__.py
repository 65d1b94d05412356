"""The state and arithmetic behind the window. Nothing here knows a widget."""
