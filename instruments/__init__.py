"""Instrument roles, their drivers, the VISA link and the simulated bench."""
