"""A model for other programs: one neutral description, and a folder for each format."""
