"""The correction step: one subtraction and one complex product for each bin of the pass band."""
