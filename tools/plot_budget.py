"""Plots error rate and latency against offered load, with and without a budget.

python tools/plot_budget.py docs/images/budget.png
"""

import argparse

from matplotlib.figure import Figure

from polarsdr.cli.bench import budget, traffic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output", help="the picture to write")
    parser.add_argument("--seconds", type=float, default=3.0, help="at each load")
    args = parser.parse_args()

    pool, budget_ms = traffic.Pool(budget.HEAVY_EBN0_DB), budget.HEAVY_BUDGET_S * 1e3
    full_rate = budget.capacity(pool)
    figure = Figure(figsize=(10, 4), layout="constrained")
    errors, latency = figure.subplots(1, 2, sharex=True)
    for budgeted, name, colour in ((False, "no budget", "C1"), (True, f"{budget_ms:g} ms", "C0")):
        points = list(budget.load_curve(pool, full_rate, budgeted, budget.LOADS, args.seconds))
        print(name, *points, sep="\n")
        loads, rates, p50, p99 = zip(*points, strict=True)
        errors.loglog(loads, rates, "o-", color=colour, label=name)
        latency.loglog(loads, p99, "o-", color=colour, label=f"{name}, p99")
        latency.loglog(loads, p50, ".--", color=colour, label=f"{name}, median")
    latency.axhline(budget_ms, color="grey", linewidth=1)
    errors.set_ylabel("frames wrong, shed or lost")
    latency.set_ylabel("sender to subscriber, ms")
    for axes in (errors, latency):
        axes.set_xlabel(f"offered load ÷ capacity ({full_rate:,.0f} frames/s)")
        axes.set_xticks(budget.LOADS, [f"{load:g}" for load in budget.LOADS])
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle(
        f"Fast-SSCL with a list of {budget.HEAVY_LIST}, (1024, 512) at {budget.HEAVY_EBN0_DB} dB"
    )
    figure.savefig(args.output, dpi=100)


if __name__ == "__main__":
    main()
