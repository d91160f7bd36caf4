"""Joins over all the sets of a dimension: every overlap, and the similar pairs."""
