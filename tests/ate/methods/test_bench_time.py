"""Where the methods save time, and that a chip which defeats the saving only takes longer."""

import pytest

from instruments.drivers.b2902 import B2902Channel

HY2131 = "HY2131-AF1A"


@pytest.fixture
def apertures(monkeypatch):
    """The NPLC of every current reading that a B2902 takes."""
    taken, read_amps = [], B2902Channel.read_amps

    def noting(channel, expected, nplc):
        taken.append(nplc)
        return read_amps(channel, expected, nplc)

    monkeypatch.setattr(B2902Channel, "read_amps", noting)
    return taken


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_steady_current_takes_one_reading_of_the_whole_time(tiny, bench_with, apertures, mains_hz):
    ran = tiny({"IDD": "3uA"}, bench=bench_with("keysight", mains_hz=mains_hz), only=["IDD"])
    assert ran.result("IDD").value == pytest.approx(3e-6, abs=ran.result("IDD").uncertainty)
    assert [nplc for nplc in apertures if nplc > 5] == [mains_hz]


@pytest.mark.parametrize("after", [0.8, 1.2, 1.6])
def test_a_single_burst_in_the_long_reading_is_not_thrown_away(simulate, tiny_edited, after):
    once = f"""
        [states.begun]
        enter = [{{ after = {after} }}]
        [states.ended]
        enter = [{{ after = {after + 0.02} }}]
    """
    library = tiny_edited(('amps = "IDD"', 'amps = "IDD + (8mA if begun and not ended else 0)"'), chip=once)
    assert simulate("TINY", library=library, only=["IDD"], typical=True).result("IDD").verdict != "PASS"
