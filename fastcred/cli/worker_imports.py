"""All that a job on workers has to load. The process that forks them loads it once, for all of them."""

import gc

gc.disable()

import distributed.nanny  # noqa: E402, F401
import pandas  # noqa: E402, F401
from numba.core.registry import cpu_target  # noqa: E402

import fastcred.models.buhlmann_straub  # noqa: E402
import fastcred.models.optimal.model  # noqa: E402
import fastcred.panel.cluster.lazy  # noqa: E402, F401

cpu_target.target_context.refresh()  # numba's own imports, which it would make at the first kernel
gc.freeze()  # or each worker would search these objects for garbage, and copy their pages
gc.enable()
