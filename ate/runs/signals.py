"""Ctrl-C and SIGTERM as a request to stop, which a run heeds between exchanges and never while powering down."""

import signal
import threading
from typing import Any, Self

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class StopRequest:
    """With `but_ctrl_c`, that one is left to raise KeyboardInterrupt, as someone at a prompt expects."""

    def __init__(self, but_ctrl_c: bool = False) -> None:
        self._signals = _SIGNALS[but_ctrl_c:]
        self.signal: int | None = None
        self._before: dict[int, Any] = {}

    def __call__(self) -> bool:
        return self.signal is not None

    def request(self, number: int = signal.SIGINT, frame: object = None) -> None:
        self.signal = self.signal or number

    def pass_on(self) -> None:
        """Once the bench is safe, let the signal have its usual effect on the program."""
        if self.signal:
            signal.raise_signal(self.signal)

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Under nohup a hang-up is meant to be ignored.
            heeded = [
                n for n in self._signals if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN
            ]
            self._before = {number: signal.signal(number, self.request) for number in heeded}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
