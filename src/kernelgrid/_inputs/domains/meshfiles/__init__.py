"""Reading mesh files, with meshio where it is right. `reading.py` is the entry."""
