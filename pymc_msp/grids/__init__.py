"""A fit at every cell of a grid, chunk by chunk, with the answers back on the grid."""
