"""Running a simulator that is no Python function, and reading its results."""
