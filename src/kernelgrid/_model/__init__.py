"""Surrogates: fitting, evaluation, analysis and storage."""
