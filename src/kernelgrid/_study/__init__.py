"""Getting runs made and keeping them, whichever method chooses their points."""
