"""The pseudo-inverse: factorised once, weighted at will, and then one product a frame."""
