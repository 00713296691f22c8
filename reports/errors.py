"""The one error of this package."""


class StoreError(Exception):
    """Results could not be saved, read or exported. The message names the file and the cause."""
