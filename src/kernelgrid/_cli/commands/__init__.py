"""The commands. Each is a function of its parsed arguments."""
