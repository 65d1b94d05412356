"""`fieldfree bench`: the product against the method of Vogel et al. 2017, timed in the same run."""
