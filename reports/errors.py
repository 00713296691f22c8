"""The errors of this package."""


class ReportsError(Exception):
    """The base of every error that `reports` raises."""


class StoreError(ReportsError):
    """Results could not be saved, read or exported. The message names the file and the cause."""


class OutageError(StoreError):
    """The database cannot be reached, or broke off. A later try may work."""


class StudyError(ReportsError):
    """These readings cannot be analysed or compared. The message says why."""
