"""Pictures of estimates, each with its uncertainty. They need the `plot` extra."""
