"""Each observation of a Stan program, beside its replicates if the program generates any."""

import numpy as np

from services.plots.fit_program import MAX_ELEMENTS, MAX_VARIABLES, REPLICATES, Panel, _draw
from services.plots.fitted import Fitted
from services.plots.sketch import Sketch, notice, shortfall
from services.plots.source import drawable
from services.stan.columns import element_name
from services.stan.data import Data
from services.stan.source import Source

REPLICATE_SUFFIXES = ("_rep", "rep", "_pred", "_ppc", "_sim")


def sketch(fitted: Fitted, source: Source) -> Sketch:
    arrays = Data.checked(source, fitted.data).arrays
    variables = [name for name in source.modelled_data() if arrays[name].size]
    if not variables:
        return notice("The program has no data before a ~ or a |, so it has no observations to show.")
    shown, notes = {}, [shortfall(min(len(variables), MAX_VARIABLES), len(variables), "variables")]
    for name in variables[:MAX_VARIABLES]:
        array = arrays[name]
        places = np.unique(np.linspace(0, array.size - 1, MAX_ELEMENTS).round().astype(np.int64))
        indices = [np.unravel_index(place, array.shape) for place in places]
        candidates = ([element_name(name + end, index) for index in indices] for end in REPLICATE_SUFFIXES)
        found = (fitted.values(names, REPLICATES) for names in candidates)
        replicates = next((each for each in found if each is not None), None)
        band = None if replicates is None else fitted.band(replicates)
        if band is None:
            notes.append(f"To see the fit, store replicates of {name} as the generated quantity {name}_rep.")
        notes.append(shortfall(len(places), array.size, f"values of {name}"))
        shown[name] = Panel(places + 1, drawable(array.reshape(-1)[places].astype(float)), band)
    return Sketch(_draw, (shown, fitted.interval), " ".join(filter(None, notes)))
