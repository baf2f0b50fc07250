"""How a study chooses its runs: on a sparse grid, or one batch after another for a regression."""
