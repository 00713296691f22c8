"""Running a plan: what to test, in which order, and the verdicts."""
