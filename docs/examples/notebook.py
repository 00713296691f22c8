"""Run a small campaign, and explore it with pandas."""

import ate

run = ate.run("HY2131-AF1A", sim=ate.Sim(), only=["VCU"], count=3, temps=[25, 85, -40])
print(run.results.pivot_table(index="temp_c", columns="cell", values="value"))

again = ate.load(run.folder)
assert again.verdict == "PASS"
assert len(again.units) == 9
