"""The calibration dialog and the matrix browser. They are imported when first opened."""
