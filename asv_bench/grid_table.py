"""Print the grid of jobs by ambiguity sets as a Markdown table: python grid_table.py [JOB ...]"""

import argparse

from benchmarks import grid
from benchmarks.jobs import JOBS


def _print_row(*cells):
    print(f"| {cells[0]:24} |", " | ".join(f"{cell:>11}" for cell in cells[1:]), "|", flush=True)


def main(names):
    _print_row("Job", "Peer, s", *grid.SETS)
    _print_row("---", *["---:"] * (len(grid.SETS) + 1))
    rows = []
    for name in names:
        plain, cells = grid.measure(JOBS[name])
        rows.append(cells)
        texts = (f"{'' if cell.converged else '> '}{cell.price:.2f}" for cell in cells.values())
        _print_row(
            name + ("" if JOBS[name].source.is_real else " (synthetic)"), f"{plain:.3f}", *texts
        )
    print()
    for label, robust in ("Plain", False), ("Robust", True):
        prices = grid.prices(rows, robust)
        print(
            f"{label}: geometric mean {grid.geometric_mean(prices):.2f}, worst {max(prices):.2f}."
        )
    if stopped := sum(not cell.converged for row in rows for cell in row.values()):
        print(f"{stopped} fits, marked >, did not converge, so these figures are lower bounds.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    chosen = parser.parse_args().jobs or grid.CHOSEN
    if unknown := [name for name in chosen if name not in JOBS]:
        parser.error(f"unknown jobs {unknown}; choose from {', '.join(JOBS)}")
    main(chosen)
