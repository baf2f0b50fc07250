"""The command line: files and people, as a thin layer over the library."""
