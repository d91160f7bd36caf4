"""Whole jobs on tables: build, nightly runs, maintenance and exchange."""
