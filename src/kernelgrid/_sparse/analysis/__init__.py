"""Questions about a function on a sparse grid: its moments and its convergence."""
