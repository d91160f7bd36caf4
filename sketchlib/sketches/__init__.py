"""Bottom-k and HyperMinHash sketches: build, union and bytes."""
