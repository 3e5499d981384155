"""Imported only by the process that forks local workers. What it loads, they need not load one by one."""

import gc

gc.disable()

import distributed.nanny  # noqa: E402, F401
import pandas  # noqa: E402, F401
import pyarrow as pa  # noqa: E402

import fastcred.models.registry  # noqa: E402
import fastcred.panel.cluster.lazy  # noqa: E402, F401
from fastcred.ids.shapes import hash_loosely  # noqa: E402

hash_loosely(pa.table({"id": [0]}))  # numba is slow to ready itself for its first kernel
gc.freeze()  # or each worker would search these objects for garbage, and copy their pages
gc.enable()
