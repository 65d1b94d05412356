"""The ways from a frame to an image, and the list that `prepare` picks from."""
