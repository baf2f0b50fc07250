"""What every surrogate shares, whichever method made it, and the model file."""
