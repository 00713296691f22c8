"""Speed, memory and uncertainty figures for the docs. `python -m benchmarks [NAME...]` prints them."""
