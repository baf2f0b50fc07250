"""One direction: its sites, its level systems and its hierarchical basis."""
