"""The best design: the least or the greatest of one output, within limits on others."""
