import time
from contextlib import ExitStack

import pytest

from ate.runs.request import Request
from ate.sim.bench import Chips
from ate.station.lot_controller import LotController
from instruments.sim.chip import Faults


class Driven(LotController):
    """A lot on a simulated bench, with ways for a test to wait for it."""

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition(view := self.view()):
            assert time.monotonic() < deadline, view
            time.sleep(0.005)
        return view

    def reaches(self, phase):
        return self.until(lambda view: view["phase"] == phase)

    def settled(self):
        if "trays" in self.view():
            return self.until(lambda view: all(tray["stage"] != "busy" for tray in view["trays"]))
        return self.until(lambda view: all(site["state"] != "busy" for site in view["sites"]))

    def fill(self, *serials):
        """Scan these from the marked socket on. None leaves one empty."""
        for serial in serials:
            if serial is None:
                self.leave_empty()
            else:
                self.scan_socket(serial)

    def hold(self):
        """Keep each chip under test, after its first result with the power on."""
        self.chip_s = 1e6

    def measured(self, unit, result):
        if result.parameter != "CONTACT":  # or the chip would be held before it is powered
            super().measured(unit, result)

    def let_go(self):
        self.chip_s = 0

    def cut(self, name):
        self.session.sim.twins[name].handle = lambda message: b""


@pytest.fixture
def open_lot(tmp_path, tiny_library):
    """A serial that begins with BAD fails VCU by far, one with OPEN has no contact, and every other passes."""
    with ExitStack() as stack:

        def make(**more):
            more = {"library": [tiny_library], "sites": 2, "out": tmp_path / "lot"} | more
            chips = more.pop("chips", Chips(typical=True))
            controller = Driven(Request("TINY", chips, scan=True, **more))
            controller.let_go()
            sim, load = controller.session.sim, controller.session.sim.load
            faults = sim._faults

            def planting(serial, *place):
                sim._planted = sim.population.planted({"VCU": 4.5} if serial.startswith("BAD") else {})
                sim._faults = Faults(frozenset(["COUT"])) if serial.startswith("OPEN") else faults
                load(serial, *place)

            sim.load = planting
            stack.enter_context(controller).reaches("running")
            return controller

        yield make
