"""Drive a chip's pins by hand. For a real bench, put bench="mine.toml" in place of sim=..."""

import ate

with ate.open_bench("HY2131-AF1A", sim=ate.Sim(), drive=["VDD"]) as chip:
    print("supply current:", chip.amps("VDD").value)
    chip.set(cell2=4.7)
    assert chip.wait_for("COUT", "high", timeout=8)
    print("COUT:", chip.volts("COUT").value)
    try:
        chip.set(cell2=7)
    except ate.RatingError as refusal:
        print("refused:", refusal)
