"""Chains in an .rds file: coda's `mcmc` and `mcmc.list`, and posterior's `draws_array`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.datasets.dataset import Columns
from services.datasets.json_data import unique_keys
from services.datasets.sizes import check_columns


def chains_in(
    root: Any, attributes_of: Callable[[Any], dict[str, Any]], texts: Callable[[Any], list[str | None]]
) -> Columns | None:
    """Arrays of chain by draw, if the object is of one of those classes."""

    def named_array(node: Any) -> tuple[list[str | None], NDArray[np.float64]]:
        """The variables are along the last axis."""
        attributes = attributes_of(node)
        shape = tuple(map(int, attributes["dim"].value)) if "dim" in attributes else (-1, 1)
        check_columns(shape[-1])
        values = np.ma.filled(np.ma.asarray(node.value).astype(np.float64), np.nan).reshape(shape, order="F")
        names = texts(attributes["dimnames"].value[-1]) if "dimnames" in attributes else []
        return names or [f"var{place + 1}" for place in range(shape[-1])], values

    classes = texts(attributes_of(root).get("class"))
    if "draws_array" in classes:
        names, values = named_array(root)
    elif "mcmc" in classes or "mcmc.list" in classes:
        chains = [named_array(each) for each in (root.value if "mcmc.list" in classes else [root])]
        if len({(tuple(names), values.shape) for names, values in chains}) != 1:
            raise InvalidInput("the chains of the mcmc.list differ in their variables or their length")
        names, values = chains[0][0], np.stack([values for _, values in chains], axis=1)
    else:
        return None
    return unique_keys(list(zip(map(str, names), values.T, strict=True)))
