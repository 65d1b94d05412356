"""The Magnetic Particle Imaging Data Format (MDF): versions 1 and 2 are read, 2.1 is written."""
