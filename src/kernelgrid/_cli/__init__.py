"""The command line, which reads files and arguments and leaves the numerics to the library."""
