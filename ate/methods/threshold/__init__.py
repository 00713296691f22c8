"""The level of a cell or pin at which the chip switches."""
