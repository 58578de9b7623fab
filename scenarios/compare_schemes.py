"""The Python interface: several schemes at the point of the paper's Example 1."""

from emulator import Scenario, run, theory

system = Scenario(files=3, users=10, memory="3/10", file_size="2.31 MB", mode="inline")

print(f"{'scheme':<10}{'measured':>10}{'formula':>10}")
for scheme in ("uncoded", "man", "cfl+man", "gbc", "best"):
    report = run(system.replace(scheme=scheme))
    assert report.ok and report.rate.measured is not None
    formula = theory.rate(scheme, files=3, users=10, memory="3/10")
    print(f"{scheme:<10}{float(report.rate.measured):>10.4f}{float(formula):>10.4f}")
