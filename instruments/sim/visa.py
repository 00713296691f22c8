"""A pyvisa backend whose instruments are twins, so that drivers send the bytes they send to real ones."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyvisa import ResourceManager, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISARMSession, VISASession

from instruments.clock import Clock
from instruments.sim.twin import Twin

_serials = itertools.count(1)
_OK = StatusCode.success
_TIMEOUT = ResourceAttribute.timeout_value
_STOP_AT_LF = ResourceAttribute.termchar_enabled


def manager(twins: Mapping[str, Twin], clock: Clock) -> ResourceManager:
    """A resource manager that has these twins at these VISA addresses, and nothing else."""
    library = _Library(f"simulated-{next(_serials)}")  # pyvisa shares libraries that have the same path
    library.twins = {rname.to_canonical_name(address): twin for address, twin in twins.items()}
    library.clock = clock
    return ResourceManager(library)


@dataclass
class _Connection:
    twin: Twin
    attributes: dict[Any, Any] = field(default_factory=lambda: {_TIMEOUT: 2000, _STOP_AT_LF: False})
    unfinished: bytes = b""  # a message that has no LF yet
    unread: bytes = b""


class _Library(VisaLibraryBase):
    twins: dict[str, Twin]
    clock: Clock

    def _init(self) -> None:
        self._connections: dict[int, _Connection] = {}

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        return VISARMSession(next(_serials)), _OK

    def list_resources(self, session: VISARMSession, query: str = "?*::INSTR") -> tuple[str, ...]:
        return rname.filter(self.twins, query)

    def open(
        self, session: VISARMSession, resource_name: str, access_mode: Any = None, open_timeout: Any = None
    ) -> tuple[VISASession, StatusCode]:
        if resource_name not in self.twins:
            raise VisaIOError(StatusCode.error_resource_not_found)
        opened = VISASession(next(_serials))
        self._connections[opened] = _Connection(self.twins[resource_name])
        return opened, _OK

    def close(self, session: Any) -> StatusCode:
        self._connections.pop(session, None)
        return _OK

    def write(self, session: VISASession, data: bytes) -> tuple[int, StatusCode]:
        connection = self._connections[session]
        *messages, connection.unfinished = (connection.unfinished + data).split(b"\n")
        for message in messages:
            connection.unread += connection.twin.handle(message)
        return len(data), _OK

    def read(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        connection = self._connections[session]
        unread = connection.unread
        if not unread:
            self.clock.sleep(connection.attributes[_TIMEOUT] / 1000)
            raise VisaIOError(StatusCode.error_timeout)
        line_feed = unread.find(b"\n", 0, count) if connection.attributes[_STOP_AT_LF] else -1
        if line_feed >= 0:
            end, status = line_feed + 1, StatusCode.success_termination_character_read
        elif len(unread) > count:
            end, status = count, StatusCode.success_max_count_read
        else:
            end, status = count, _OK
        connection.unread = unread[end:]
        return unread[:end], status

    def clear(self, session: VISASession) -> StatusCode:
        connection = self._connections[session]
        connection.unfinished = connection.unread = b""
        return _OK

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        attributes = self._connections[session].attributes
        if attribute not in attributes:
            raise VisaIOError(StatusCode.error_nonsupported_attribute)
        return attributes[attribute], _OK

    def set_attribute(self, session: VISASession, attribute: Any, attribute_state: Any) -> StatusCode:
        self._connections[session].attributes[attribute] = attribute_state
        return _OK

    # pyvisa calls these two when it closes a resource. Twins raise no events.
    def disable_event(self, session: VISASession, event_type: Any, mechanism: Any) -> StatusCode:
        return _OK

    def discard_events(self, session: VISASession, event_type: Any, mechanism: Any) -> StatusCode:
        return _OK
