"""The exit statuses. Scripts and CI jobs depend on these numbers."""

BAD_INPUT = 2
BENCH_FAULT = 3
INTERRUPTED = 130
BROKEN_PIPE = 141


def after_signal(number: int) -> int:
    """The status that a shell gives a program which this signal ended."""
    return 128 + number
