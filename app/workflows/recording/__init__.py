"""Recording, the frame history and repair, shared by the window and the command line."""
