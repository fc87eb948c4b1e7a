"""Solving ordinary differential equations, one at a time or many lanes at once."""
