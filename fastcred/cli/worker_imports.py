"""All that a job on workers has to load. The process that forks them loads it once, for all of them."""

import gc

gc.disable()

import distributed.nanny  # noqa: E402, F401
import numba.np.arrayobj  # noqa: E402, F401  (which the first kernel to make an array would import)

import fastcred.models.buhlmann_straub  # noqa: E402
import fastcred.models.optimal.model  # noqa: E402
import fastcred.panel.cluster.lazy  # noqa: E402, F401

gc.freeze()  # or each worker would search these objects for garbage, and copy their pages
gc.enable()
