"""The stored table: schema, commits and reading."""
