"""The reconstruction methods, which join the floors below into a way from a frame to an image."""
