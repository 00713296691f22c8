"""`ate station`: serve the operator's page."""

import time
from argparse import ArgumentParser, Namespace

from ate.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    options.add_bench_arguments(parser)
    options.add_plan_arguments(parser)
    options.add_lot_arguments(parser)
    add = parser.add_argument_group("the page").add_argument
    add("--host", default="127.0.0.1", metavar="ADDRESS", help="where to listen (default 127.0.0.1)")
    add("--port", type=int, default=8600, metavar="N", help="default 8600; 0 takes a free one")
    add("--token", help="a secret of 16 or more characters; needed on any address but loopback")


def main(args: Namespace) -> int:
    from ate.runs.signals import StopRequest
    from ate.station.door import Door
    from ate.station.line import Line
    from ate.station.web import serving

    door = Door(args.host, args.port, args.token)
    line = Line(options.request_from(args, **options.bench_from(args), **options.lot_from(args), scan=True))
    with StopRequest() as stop, door.listen() as listener, line:
        line.wait_for_bench(stop)
        with serving(line, door, listener) as url:
            print(f"The operator's page is at {url}\nCtrl-C powers down and ends the lot.", flush=True)
            while not stop():
                time.sleep(0.05)
            line.close()  # before the server, whose requests may take a while to end
    assert stop.signal
    return 128 + stop.signal
