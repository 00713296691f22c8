"""What came of a run: records, the store, statistics and exports."""
