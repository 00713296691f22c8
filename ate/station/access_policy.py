"""Where the station listens, and whom it lets in."""

import hmac
import re
import socket
from ipaddress import ip_address

from ate.errors import InputError

_HIGHEST_PORT = 65535
_SHORTEST_TOKEN = 16
# A Host header: an IPv6 address in brackets, or a name or an IPv4 address, and then perhaps a port.
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]+)?")


class AccessPolicy:
    """Creating one checks `--host`, `--port` and `--token`, and opens no socket."""

    def __init__(self, host: str, port: int, token: str | None) -> None:
        try:
            self.address = ip_address("127.0.0.1" if host == "localhost" else host)
        except ValueError:
            raise InputError(f"--host takes an IP address of this computer, not {host!r}") from None
        if not 0 <= port <= _HIGHEST_PORT:
            raise InputError(f"--port must be from 0 to {_HIGHEST_PORT}")
        if token is None and not self.address.is_loopback:
            raise InputError(f"--host {host} lets other computers power chips, so it needs --token")
        if token is not None and not re.fullmatch(rf"[A-Za-z0-9_-]{{{_SHORTEST_TOKEN},}}", token):
            raise InputError(f"--token takes {_SHORTEST_TOKEN} or more letters, digits, - and _")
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
        if self.address.is_unspecified:
            host = socket.gethostname()
        elif self.address.version == 6:
            host = f"[{self.address}]"
        else:
            host = str(self.address)
        fragment = f"#{self._token}" if self._token else ""
        return f"http://{host}:{port}/{fragment}"

    def is_ours(self, host: str, origin: str | None) -> bool:
        """Judge the Host and Origin headers. Any other name may be a stranger's, pointed at this address."""
        host = host.lower()
        if origin is not None and origin.lower() != f"http://{host}":
            return False
        found = _HOST.fullmatch(host)
        if not found:
            return False
        name = found["ipv6"] or found["name"]
        try:
            address = ip_address(name)
        except ValueError:
            return self._is_our_name(name)
        return address == self.address or self.address.is_unspecified

    def admits(self, authorization: str) -> bool:
        """Judge the Authorization header."""
        if self._token is None:
            return True
        return hmac.compare_digest(authorization.encode(), f"Bearer {self._token}".encode())

    def _is_our_name(self, name: str) -> bool:
        if name == "localhost":
            return True
        return not self.address.is_loopback and name == socket.gethostname().lower()
