"""Getting values from a function or a simulator."""
