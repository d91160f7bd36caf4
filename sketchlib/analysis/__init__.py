"""Answers about many sets at once, and pictures of them."""
