"""The simulated bench: instruments below pyvisa, wired into one circuit with a chip."""
