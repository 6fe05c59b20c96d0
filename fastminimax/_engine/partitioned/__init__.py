"""Fits of Dask arrays. Importing this package imports Dask, so it waits for one to be seen.

`data` checks the partitions and opens them for a run, `engine` turns the solver's calls into
rounds, `crew` carries a round to the workers, and `host` runs it there.
"""

from ..._checks import import_extra

import_extra("distributed", "dask")
