"""The chance that an output passes a limit: on a model, and as a rule for runs."""
