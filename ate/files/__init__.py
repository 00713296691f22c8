"""Finding and reading the files that users save."""
