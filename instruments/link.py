"""One instrument's VISA connection: a message out, its reply back, and never someone else's reply."""

import math
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from pyvisa import ResourceManager
from pyvisa.constants import VI_FALSE, VI_TRUE, ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource, TCPIPSocket

from instruments.clock import Clock
from instruments.errors import LinkError

T = TypeVar("T")

TIMEOUT_MS = 5000
LONGEST_LINE = 20_480
MOST_STALE_REPLIES = 8


class Link:
    """Connects at the first message, and again after any exchange that did not finish.

    `settings` are pyvisa attributes, such as `timeout` (ms), `baud_rate` or `read_termination`.
    """

    def __init__(
        self,
        name: str,
        address: str,
        manager: ResourceManager,
        clock: Clock,
        settings: Mapping[str, Any] = {},
    ) -> None:
        self.name = name
        self.address = address
        self.clock = clock
        self._manager = manager
        self._settings: dict[str, Any] = {
            "read_termination": "\n",
            "write_termination": "\n",
            "timeout": TIMEOUT_MS,
        }
        self._settings.update(settings)
        self._resource: MessageBasedResource | None = None
        self._identity: str | None = None
        self._out_of_step = False
        self._allowed_s = 0.0

    def ask(self, message: str, seconds: float = 0.0) -> str:
        """The one-line reply. `seconds` is how long the instrument needs, on top of the timeout."""
        return self._exchange(message, seconds, self._line)

    def ask_block(self, message: str, seconds: float = 0.0) -> tuple[str, bytes]:
        """A reply that holds one binary block: the text with `#` in the block's place, and the block."""
        return self._exchange(message, seconds, self._block)

    def identity(self) -> str:
        self._identity = self.ask("*IDN?")
        return self._identity

    def abandon(self) -> None:
        """Drop the connection, because a reply may still be on its way."""
        self._out_of_step = True
        self.close()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # the connection may be gone already
                resource.close()

    def _exchange(self, message: str, seconds: float, read: Callable[[MessageBasedResource], T]) -> T:
        try:
            resource = self._resource or self._connect()
            # The library's own calls: the resource's wrappers cost more than a simulated message does.
            visa, session = resource.visalib, resource.session
            if seconds != self._allowed_s:
                timeout = math.ceil(self._timeout_ms + 1000 * seconds)
                visa.set_attribute(session, ResourceAttribute.timeout_value, timeout)
                self._allowed_s = seconds
            visa.write(session, message.encode("ascii") + self._ending)
            return read(resource)
        except BaseException as error:  # Ctrl-C leaves a reply on its way, too
            self.abandon()
            if isinstance(error, Exception):  # pyvisa-py raises plain Exception as well
                raise LinkError(f"{self.name} at {self.address}: {message!r} failed: {error}") from error
            raise

    def _connect(self) -> MessageBasedResource:
        resource = self._manager.open_resource(self.address, open_timeout=TIMEOUT_MS, **self._settings)
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise ValueError("this kind of address takes no commands")
        self._resource = resource
        self._ending = resource.write_termination.encode("ascii")
        self._timeout_ms = resource.timeout
        self._allowed_s = 0.0
        if isinstance(resource, TCPIPSocket):
            # A late reply goes to the old connection, and clear() can spin for ever on a dropped one.
            _disable_nagle(resource)
        elif self._out_of_step:
            self._resynchronise(resource)
        self._out_of_step = False
        return resource

    def _resynchronise(self, resource: MessageBasedResource) -> None:
        """A bus or a serial line keeps late replies: skip all that come before a known one."""
        with suppress(Exception):  # not every interface has a device clear
            resource.clear()
        if self._identity is None:
            return
        resource.write("*IDN?")
        for _ in range(MOST_STALE_REPLIES):
            if resource.read_raw().decode("latin-1").strip() == self._identity:
                return
        raise ValueError("replies are still out of step after reconnecting")

    @staticmethod
    def _line(resource: MessageBasedResource) -> str:
        data, status = resource.visalib.read(resource.session, LONGEST_LINE)
        if status == StatusCode.success_max_count_read:
            raise ValueError("the reply does not end")
        return data.decode("ascii").strip()

    @staticmethod
    def _block(resource: MessageBasedResource) -> tuple[str, bytes]:
        data = resource.read_raw()  # up to the first LF, which may be one of the block's bytes
        mark = data.find(b"#")
        if mark < 0:
            return data.decode("ascii").strip(), b""
        start = mark + 2 + int(data[mark + 1 : mark + 2])
        end = start + int(data[mark + 2 : start])
        if len(data) <= end:
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_FALSE)
            data += resource.read_bytes(end - len(data))
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, VI_TRUE)
            data += resource.read_raw()
        return (data[: mark + 1] + data[end:]).decode("ascii").strip(), data[start:end]


def _disable_nagle(resource: TCPIPSocket) -> None:
    """pyvisa-py refuses the VISA attribute, so reach for its socket. Vendor libraries have Nagle off."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    connection = getattr(session, "interface", None)
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
