"""The regularised pseudo-inverse. It is factorised once, and then applied to each frame as a product."""
