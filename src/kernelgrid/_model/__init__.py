"""The paths that pickles of release 0.1.0 name. Nothing else uses them."""
