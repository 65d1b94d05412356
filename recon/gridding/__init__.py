"""The gridding step: from a corrected spectrum, along the path of the field-free point, to the raw image."""
