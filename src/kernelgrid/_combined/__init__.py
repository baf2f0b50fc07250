"""Models that are made of other models, by either method."""
