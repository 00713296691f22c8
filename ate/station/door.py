"""Where the station listens, and whom it lets in."""

import hmac
import re
import socket
from ipaddress import ip_address

from ate.errors import InputError

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]+)?")


class Door:
    def __init__(self, host: str, port: int, token: str | None) -> None:
        try:
            self.address = ip_address("127.0.0.1" if host == "localhost" else host)
        except ValueError:
            raise InputError(f"--host takes an IP address of this computer, not {host!r}") from None
        if not 0 <= port <= 65535:
            raise InputError("--port must be from 0 to 65535")
        if token is None and not self.address.is_loopback:
            raise InputError(f"--host {host} lets other computers power chips, so it needs --token")
        if token is not None and not re.fullmatch(r"[A-Za-z0-9_-]{16,}", token):
            raise InputError("--token takes 16 or more letters, digits, - and _")
        self._port, self._token = port, token

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if self.address.version == 6 else socket.AF_INET
        try:
            return socket.create_server((str(self.address), self._port), family=family)
        except OSError as error:
            raise InputError(
                f"cannot listen on {self.address}, --port {self._port}: {error.strerror}"
            ) from None

    def url(self, port: int) -> str:
        """The token is in the fragment, which a browser keeps out of its requests."""
        host = f"[{self.address}]" if self.address.version == 6 else str(self.address)
        host = socket.gethostname() if self.address.is_unspecified else host
        return f"http://{host}:{port}/" + (f"#{self._token}" if self._token else "")

    def is_ours(self, host: str, origin: str | None) -> bool:
        """Judge the Host and Origin headers. Any other name may be a stranger's, pointed at this address."""
        found = _HOST.fullmatch(host.lower())
        if not found or (origin is not None and origin.lower() != f"http://{host.lower()}"):
            return False
        name = found[1] or found[2]
        try:
            return ip_address(name) == self.address or self.address.is_unspecified
        except ValueError:
            return name == "localhost" or (
                not self.address.is_loopback and name == socket.gethostname().lower()
            )

    def admits(self, authorization: str) -> bool:
        return self._token is None or hmac.compare_digest(
            authorization.encode(), f"Bearer {self._token}".encode()
        )
