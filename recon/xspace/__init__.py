"""X-space reconstruction: gridding onto the field-free point's path, and deconvolution."""
