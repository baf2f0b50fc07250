"""What the surpluses say: where to sample next, the error, and values for failed runs."""
