import json
import re
import signal
import socket
import subprocess
import sys
import time
from urllib import request

import pytest

from ate.bench import access
from ate.cli import main
from ate.station.access_policy import AccessPolicy
from ate.station.web import make_app

TOKEN = "0123456789abcdef"
TRAY_ROUTES = {  # each with a body that it takes
    "/tray/mark": {"site": 1, "socket": 1},
    "/tray/scan": {"serial": "A"},
    "/tray/leave-empty": {},
    "/tray/clear": {"site": 1},
    "/tray/start": {"site": 1},
}


@pytest.fixture
def station(tiny_flags):
    return ["station", *tiny_flags, "--port", "0"]


def test_strangers_and_bad_requests_start_nothing(open_lot):
    controller = open_lot()
    client = make_app(controller, AccessPolicy("127.0.0.1", 0, None)).test_client()
    for headers in (
        {"Host": "other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:81"},
        {"Origin": "null"},
    ):
        assert client.get("/state", headers=headers).status_code == 403
        assert client.post("/start", json={"serial": "A"}, headers=headers).status_code == 403
    assert client.post("/stop", data="{}", content_type="text/plain").status_code == 415
    assert client.get("/stop").status_code == 405
    for body, status in (
        ({"serial": 1}, 400),
        ([], 400),
        ({"serial": "a\nb"}, 409),
        ({"serial": "a" * 5000}, 413),
    ):
        assert client.post("/start", json=body).status_code == status
    assert client.post("/choose", json={"site": 3}).json["refused"] == "there is no site 3"
    assert client.post("/carry-on", json={}).status_code == 409
    reply = client.get("/state", headers={"Origin": "http://localhost"})
    assert (reply.json["phase"], [site["state"] for site in reply.json["sites"]]) == (
        "running",
        ["empty"] * 2,
    )
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]


def test_a_station_without_a_tray_refuses_what_is_for_trays(open_lot):
    client = make_app(open_lot(), AccessPolicy("127.0.0.1", 0, None)).test_client()
    for path, body in TRAY_ROUTES.items():
        reply = client.post(path, json=body)
        assert (reply.status_code, reply.json["refused"]) == (409, "this station has no tray")


def test_a_tray_is_loaded_and_started_by_its_routes(open_lot):
    controller = open_lot(bench="tray", sites=1, only=["IDD"])
    client = make_app(controller, AccessPolicy("127.0.0.1", 0, None)).test_client()
    for path, body, cause in (
        ("/start", {"serial": "A"}, "whole trays"),
        ("/tray/mark", {"site": 2, "socket": 1}, "there is no tray 2"),
        ("/tray/mark", {"site": 1, "socket": 17}, "no socket 17"),
        ("/tray/scan", {"serial": " "}, "a serial is"),
        ("/tray/start", {"site": 1}, "no chip has been scanned"),
        ("/tray/clear", {"site": 1}, "shows no verdicts"),
    ):
        assert cause in client.post(path, json=body).json["refused"]
    assert client.post("/tray/mark", json={"site": 1}).status_code == 400

    client.post("/tray/mark", json={"site": 1, "socket": 3})
    client.post("/tray/leave-empty", json={})
    client.post("/tray/scan", json={"serial": "A"})
    assert client.post("/tray/start", json={"site": 1}).status_code == 200
    socket = controller.settled()["trays"][0]["sockets"][3]
    assert (socket["serial"], socket["state"]) == ("A", "partial")
    assert client.post("/tray/clear", json={"site": 1}).json["trays"][0]["stage"] == "loading"
    assert client.post("/tray/scan", json={"serial": "A"}).json["retest"]


def test_a_token_guards_the_state_and_every_command(open_lot):
    client = make_app(open_lot(), AccessPolicy("0.0.0.0", 0, TOKEN)).test_client()  # which opens no socket
    for wrong in ("", "Bearer ", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", "Bearer é"):
        headers = {"Authorization": wrong}
        assert client.get("/state", headers=headers).status_code == 401
        for path in ("/start", "/choose", "/stop", "/carry-on", *TRAY_ROUTES):
            assert client.post(path, json={}, headers=headers).status_code == 401
    for host, status in ((socket.gethostname(), 200), ("192.0.2.1:8600", 200), ("other.example", 403)):
        headers = {"Authorization": f"Bearer {TOKEN}", "Host": host}
        assert client.get("/state", headers=headers).status_code == status


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--host 0.0.0.0", "needs --token"),
        ("--host ::", "needs --token"),
        ("--host bench", "IP address"),
        ("--token short", "16 or more"),
        ("--port 70000", "65535"),
        ("--temp 25 --temp 85", "one temperature"),
        ("--only NOPE", "NOPE"),
    ],
)
def test_bad_input_is_refused_before_listening(station, flags, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(AccessPolicy, "listen", lambda policy: pytest.fail("it listened"))
    assert main([*station, "--out", str(tmp_path / "lot"), *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "lot").exists()


def test_a_port_or_folder_in_use_ends_the_command(station, tmp_path, capsys):
    command = [*station, "--out", str(tmp_path / "lot")]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main([*command, "--port", str(taken.getsockname()[1])]) == 2
    with access.held(None, tmp_path / "lot"):
        assert main(command) == 3
    assert re.search("cannot listen.*\n.*in use by another run", capsys.readouterr().err)
    assert not (tmp_path / "lot").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_a_signal_writes_the_outputs(station, number, tmp_path):
    command = [sys.executable, "-m", "ate", *station, "--out", str(tmp_path)]
    direct = request.build_opener(request.ProxyHandler({}))
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
    ) as process:
        try:
            url = next(found[0] for text in process.stdout if (found := re.search(r"http://\S+", text)))
            start = request.Request(f"{url}start", b'{"serial": "A7"}', {"Content-Type": "application/json"})
            while not json.load(direct.open(start, timeout=30))["sites"][0]["done"]:
                start = f"{url}state"
                time.sleep(0.02)
            process.send_signal(number)
            assert (process.communicate(timeout=30)[1], process.returncode) == ("", 128 + number)
        finally:
            process.kill()
    assert "A7" in (tmp_path / "units.csv").read_text(encoding="utf-8")
    assert (tmp_path / "report.html").exists()
