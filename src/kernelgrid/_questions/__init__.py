"""The questions that users ask: each answered on a model, and as a rule for a study's runs."""
