"""IDs to 64-bit keys, and keys to seeded hashes."""
