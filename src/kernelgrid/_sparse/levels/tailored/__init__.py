"""Levels that are chosen by the values on all of a direction's sites, as of a table or a field."""
