"""Recording, the history and repair, for the window and the command line alike. It knows no Qt."""
