"""A block whose predictors are too entangled to write down, as a long non-centred series' are.

It is probed through its gradient, as a Stan program is.
"""

from dataclasses import replace

import numpy as np

from services.bugs.graph.walks import joined
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.compiled.frames import Ints
from services.geometry.hierarchy import Unsuited
from services.geometry.probed import Probed
from services.geometry.sparse_factor import SparseFactor
from services.samplers.target import Target
from services.warmup.latent.marginal import MOST_LEAPING


class ProbedBlock:
    def __init__(self, posterior: Posterior, hypers: Ints, effects: Ints, scratch: Context) -> None:
        self.free = joined([hypers, effects])
        if len(hypers) > MOST_LEAPING or len(self.free) < len(posterior.free):
            raise Unsuited
        self._tape = posterior.density(posterior.terms, self.free, gradient=True)
        self._names, self._walled = posterior.network.short_names(self.free), posterior.is_walled(self.free)
        self._lower, self._upper = posterior.limits[posterior.graph.place[self.free]].T
        (target := self._target(scratch)).pull()
        self._probed = Probed(target, np.arange(len(hypers)), self._lower == 0)
        self.hierarchy = self._probed.hierarchy

    def _target(self, context: Context) -> Target:
        target = context.bound(self._tape).target(self._names)
        return replace(target, lower=self._lower, upper=self._upper, exclusive=True, walled=self._walled)

    def factor(self, context: Context) -> SparseFactor:
        return self._probed.factor(self._target(context))
