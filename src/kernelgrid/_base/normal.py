"""Facts of the standard normal distribution."""

MEDIAN_ABSOLUTE = 0.6745
"""The median of a standard normal number's absolute value. The median size of some errors, over
this, is a standard deviation that a few large ones do not sway."""
BAND = 1.96
"""The standard deviations to either side that hold 95% of a normal error."""
