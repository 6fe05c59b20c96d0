"""Rows in Dask arrays. Importing this package imports Dask, so it waits for one to be seen.

`arrays` lines the partitions up, `engine` turns a solver's calls into rounds of messages, `pool`
carries a round to the workers, and `actor` runs it there. `cluster` tells how the cluster is doing.
"""

from ..._checks import import_extra

import_extra("distributed", "dask")
