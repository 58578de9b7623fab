import argparse

from benchmarks.targets import BENCHMARKS

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints a Markdown table of the findings.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
parser.add_argument("--turns", type=int, default=3, help="measurements behind each median (default: 3)")
arguments = parser.parse_args()
if not set(arguments.names) <= BENCHMARKS.keys() or arguments.turns < 1:
    parser.error(f"choose names from {', '.join(BENCHMARKS)}, and 1 turn or more")

print("| Benchmark | Measured | Target | Met |\n|---|---|---|---|")
for name in arguments.names or BENCHMARKS:
    for what, measured, target, met in BENCHMARKS[name](arguments.turns):
        print(f"| {what} | {measured} | {target} | {'yes' if met else '**no**'} |", flush=True)
