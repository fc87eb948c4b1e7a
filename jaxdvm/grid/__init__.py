"""Running work over a grid of cells."""
