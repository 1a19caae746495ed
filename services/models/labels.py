"""What a model's subscripts stand for: groups, or predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from services.datasets.dataset import Coding
from services.draws import Quantity

AxisLabels = Mapping[str, Mapping[int, Coding]]
"""By variable, then by axis from 0. A scalar counts as the one element of a vector."""

LONGEST_LABEL = 200


def labelled(quantities: Sequence[Quantity], labels: AxisLabels) -> list[Quantity]:
    return [_labelled(each, labels) for each in quantities] if labels else list(quantities)


def _labelled(quantity: Quantity, labels: AxisLabels) -> Quantity:
    name, _, subscripts = quantity.name.partition("[")
    if name not in labels:
        return quantity
    found = [
        labels[name].get(axis, {}).get(int(subscript or 1), "")[:LONGEST_LABEL] or None
        for axis, subscript in enumerate(subscripts.rstrip("]").split(","))
    ]
    return replace(quantity, labels=found) if any(found) else quantity
