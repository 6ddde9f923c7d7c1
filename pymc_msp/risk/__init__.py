"""Return levels, exceedance probabilities and simulation from a fit."""
