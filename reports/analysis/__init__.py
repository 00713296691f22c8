"""What the results come to: yields, statistics, gauge R&R and comparisons."""
