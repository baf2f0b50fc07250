"""A sparse grid in which some directions are the resolutions of a solver."""
