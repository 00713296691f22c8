"""The operator's page: `board` is what it shows, `line` runs the lot, and `web` serves both."""
