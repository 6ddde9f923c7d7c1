"""Newton's method, starting values and information matrices."""
