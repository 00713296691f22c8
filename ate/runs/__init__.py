"""From what a user asks for to a run's folder: sessions, resuming, replaying and rejudging."""
