"""Help with a part of one's own: starting its files, checking them, and proving its plan."""
