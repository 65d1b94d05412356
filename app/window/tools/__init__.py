"""Each module here has a function `install(window)`, which the window calls as it starts.

Start-up waits for them all, so they import what is costly only when their action is first used.
"""
