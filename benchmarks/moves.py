"""Time spent turning plates, in plain and in quick order, on simulated 20 degree/s stages.

python benchmarks/moves.py
"""

from bluesky import RunEngine

from bluesky_tomo import load_bench
from bluesky_tomo.plans import tomography

SCANS = [("bell", "pauli"), ("ghz3", "pauli"), ("bell", "stokes"), ("bell", "james16")]


def main():
    engine = RunEngine()
    print("| scheme | qubits | plain | quick | ratio |\n| --- | --- | --- | --- | --- |")
    for profile, scheme in SCANS:
        seconds = []
        for order in ("plain", "quick"):
            bench = load_bench(profile)
            engine(tomography(bench.analyzers, bench.counter, scheme=scheme, order=order))
            seconds.append(bench.counter.seconds_moving)
        plain, quick = seconds
        times = f"{plain:.0f} s | {quick:.0f} s | {plain / quick:.1f} x"
        print(f"| `{scheme}` | {len(bench.analyzers)} | {times} |")


if __name__ == "__main__":
    main()
