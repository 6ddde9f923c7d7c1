"""The mathematics of both steps, on plain arrays and tensors."""
