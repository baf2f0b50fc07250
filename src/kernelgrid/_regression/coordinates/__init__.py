"""Learning coordinates in which a rough response is smooth."""
