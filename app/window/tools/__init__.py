"""Buttons, menu entries, dialogs and status-bar items. Each module has a function `install(window)`.

Start-up waits for them all, so they import what is costly only when their action is first used.
"""
