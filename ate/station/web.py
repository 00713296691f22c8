"""The page's server. Every command answers with the whole state, as the page's polling does."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
from flask import Flask, Response, abort, request
from flask.typing import ResponseReturnValue
from waitress import wasyncore
from waitress.server import BaseWSGIServer, create_server

from ate.errors import InputError, RetestError
from ate.station.access_policy import AccessPolicy
from ate.station.lot_controller import LotController

T = TypeVar("T")
_LARGEST_BODY = 4096
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Scan(msgspec.Struct, forbid_unknown_fields=True):
    serial: str
    retest: bool = False


class _Choice(msgspec.Struct, forbid_unknown_fields=True):
    site: int


class _Socket(msgspec.Struct, forbid_unknown_fields=True):
    site: int
    socket: int


class _Moved(msgspec.Struct, forbid_unknown_fields=True):
    prompt: int


def _body(kind: type[T]) -> T:
    try:
        return msgspec.json.decode(request.get_data(), type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        abort(400, str(error))


def make_app(controller: LotController, policy: AccessPolicy) -> Flask:
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_BODY

    @app.before_request
    def guard() -> None:
        if not policy.is_ours(request.headers.get("Host", ""), request.headers.get("Origin")):
            abort(403, "Use the address that `ate station` printed.")
        public = request.endpoint in ("page", "static")  # these say nothing of the lot
        if not public and not policy.admits(request.headers.get("Authorization", "")):
            abort(401)
        if request.method == "POST" and not request.is_json:  # which another site's form cannot send
            abort(415)

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"  # the Windows registry may call it plain text
        return response

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> ResponseReturnValue:
        return controller.view() | {"refused": str(error), "retest": isinstance(error, RetestError)}, 409

    @app.get("/")
    def page() -> ResponseReturnValue:
        return app.send_static_file("station.html")

    @app.get("/state")
    def state() -> ResponseReturnValue:
        return controller.view()

    @app.post("/start")
    def start() -> ResponseReturnValue:
        body = _body(_Scan)
        controller.start(body.serial, body.retest)
        return controller.view()

    @app.post("/choose")
    def choose() -> ResponseReturnValue:
        controller.choose(_body(_Choice).site)
        return controller.view()

    @app.post("/leads-moved")
    def leads_moved() -> ResponseReturnValue:
        controller.leads_moved(_body(_Moved).prompt)
        return controller.view()

    @app.post("/stop")
    def stop() -> ResponseReturnValue:
        controller.stop()
        return controller.view()

    @app.post("/carry-on")
    def carry_on() -> ResponseReturnValue:
        controller.carry_on()
        return controller.view()

    _add_tray_routes(app, controller)
    return app


def _add_tray_routes(app: Flask, controller: LotController) -> None:
    @app.post("/tray/mark")
    def mark_socket() -> ResponseReturnValue:
        body = _body(_Socket)
        controller.mark_socket(body.site, body.socket)
        return controller.view()

    @app.post("/tray/scan")
    def scan_socket() -> ResponseReturnValue:
        body = _body(_Scan)
        controller.scan_socket(body.serial, body.retest)
        return controller.view()

    @app.post("/tray/leave-empty")
    def leave_empty() -> ResponseReturnValue:
        controller.leave_empty()
        return controller.view()

    @app.post("/tray/clear")
    def clear_tray() -> ResponseReturnValue:
        controller.clear_tray(_body(_Choice).site)
        return controller.view()

    @app.post("/tray/start")
    def start_tray() -> ResponseReturnValue:
        controller.start_tray(_body(_Choice).site)
        return controller.view()


@contextmanager
def serving(controller: LotController, policy: AccessPolicy, listener: socket.socket) -> Iterator[str]:
    """Serve on a thread, and give the page's address."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every request that waits
    channels: dict[int, Any] = {}
    server = create_server(make_app(controller, policy), channels, sockets=[listener])
    assert isinstance(server, BaseWSGIServer)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield policy.url(listener.getsockname()[1])
    finally:
        server.task_dispatcher.shutdown()
        # Closed on the server's own thread. The stubs take `trigger` for a number.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))  # type: ignore[attr-defined]
        thread.join()
