"""Where results are kept: a run's SQLite file, and the PostgreSQL database of several stations."""
