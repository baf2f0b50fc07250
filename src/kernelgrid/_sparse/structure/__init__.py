"""The sparse grid: index sets, the layout of coefficients and the loops over them."""
