"""`ate station`: serve the operator's page."""

import time
from argparse import ArgumentParser, Namespace

from ate.cli import options
from ate.cli.status import after_signal

_POLL_S = 0.05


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
    from ate.station.access_policy import AccessPolicy
    from ate.station.lot_controller import LotController
    from ate.station.web import serving

    policy = AccessPolicy(args.host, args.port, args.token)
    request = options.request_from(args, **options.bench_from(args), **options.lot_from(args), scan=True)
    controller = LotController(request)
    with StopRequest() as stop, policy.listen() as listener, controller:
        controller.wait_for_bench(stop)
        with serving(controller, policy, listener) as url:
            print(f"The operator's page is at {url}\nCtrl-C powers down and ends the lot.", flush=True)
            while not stop():
                time.sleep(_POLL_S)
            controller.close()  # before the server, whose requests may take a while to end
    assert stop.signal
    return after_signal(stop.signal)
