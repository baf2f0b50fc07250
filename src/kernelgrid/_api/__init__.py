"""The public classes and the builders. This is the only layer that picks a method."""
