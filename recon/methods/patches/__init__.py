"""Large fields of view from overlapping patches, each with a small matrix."""
