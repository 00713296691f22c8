"""Builds a simulated bench from a bench file and a chip file. Measuring code never imports this."""
