"""A rotating field-free line: a projection for each angle, and then the inverse Radon transform."""
