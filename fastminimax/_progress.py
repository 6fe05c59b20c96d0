"""The progress bar of a verbose run."""

import math
import sys

from ._oracle import Assessment, Run


class Progress:
    """Shows, on a terminal only, how many of the digits down to the tolerance are won."""

    def __init__(self, run: Run, verbose: bool) -> None:
        self._run = run
        self._first: float | None = None
        self._bar = None
        if verbose and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0)

    def show(self, best: Assessment) -> None:
        if self._bar is None or not 0 < best.error < math.inf:
            return
        self._first = self._first or best.error
        goal = max(self._run.tolerance(best), 1e-16 * self._first)
        way = math.log(self._first / goal)
        share = min(1.0, math.log(self._first / best.error) / way) if way > 0 else 1.0
        measure = "stationarity" if best.gap is None else "gap"
        self._bar.set_description_str(self._run.method, refresh=False)
        self._bar.set_postfix_str(
            f"{measure} {best.error:.1e}, {self._run.passes:.0f} passes", refresh=False
        )
        self._bar.update(max(0.0, share - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
