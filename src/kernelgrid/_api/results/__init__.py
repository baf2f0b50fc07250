"""The public answers to questions."""
