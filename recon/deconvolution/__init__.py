"""The reconstruction step by deconvolution: a Wiener filter made from the point spread function."""
