"""The report: one HTML page about a model, which needs no other file and no network."""
