"""The nodes whose density is exactly normal in the effects, and the precision and shift that they give."""

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from services.bugs.graph.graph import NONE, Graph, Mask
from services.bugs.graph.values import times
from services.bugs.network.terms import Terms
from services.bugs.operations.arithmetic import MULTIPLY, SQUARE
from services.bugs.sampling.analysis.linear import MAX_ENTRIES, Entries, linearize
from services.bugs.sampling.analysis.precision import numbered
from services.bugs.sampling.latent.forms import Forms, forms_of
from services.bugs.sampling.latent.roles import Roles
from services.bugs.sampling.posterior import Posterior
from services.compiled.frames import Floats, Ints
from services.geometry.hierarchy import SHIFT, Cells, Unsuited


def cells_of(graph: Graph, forms: Forms, left: Ints, right: Ints, scales: Ints) -> tuple[Cells, Ints, Floats]:
    """For entries of a symmetric M over the columns, times `scales`, in a log density of -v' M v / 2.

    Gives the cells of H and g, with slots for symbols; the entries that they come from; and their signs.
    """
    rows, columns = forms.effects[left], forms.effects[right]
    kept = np.flatnonzero((rows != NONE) & (rows >= columns))
    one, other = forms.symbols[left[kept]], forms.symbols[right[kept]]
    pairs, pair_of = np.unique(np.minimum(one, other) * 2**32 + np.maximum(one, other), return_inverse=True)
    products, scale_of = numbered(scales[kept])
    triples, triple_of = np.unique(scale_of * len(pairs) + pair_of, return_inverse=True)
    pairs = times(graph, pairs >> 32, pairs & (2**32 - 1))
    symbols = times(graph, products[triples // max(len(pairs), 1)], pairs[triples % max(len(pairs), 1)])
    is_shift = columns[kept] == NONE
    return (
        Cells(rows[kept], np.where(is_shift, SHIFT, columns[kept]), symbols[triple_of]),
        kept,
        1 - 2.0 * is_shift,
    )


def _products(posterior: Posterior, terms: Terms, roles: Roles) -> tuple[Entries, Mask]:
    """The normal nodes' terms as linear slots and products of two; and which terms those nodes have."""
    graph, network = posterior.graph, posterior.network
    is_normal = np.array([each.distribution.gaussian for each in network.families])[network.family_of_node]

    def is_final(slots: Ints) -> Mask:
        left, right = graph.end_operands(slots)
        is_product = graph.made_by(slots, MULTIPLY, SQUARE) & roles.linear[left] & roles.linear[right]
        return roles.linear[slots] | is_product

    terms_tried = terms[is_normal[terms.nodes]]
    start = Entries.of(graph, terms_tried.slots, terms_tried.weights)
    products, failed = linearize(graph, start, roles.moving, is_final)
    is_normal[terms_tried.nodes[failed]] = False
    return products[is_normal[terms_tried.nodes[products.rows]]], is_normal[terms.nodes]


def normal_part(
    posterior: Posterior, terms: Terms, effects: Ints, roles: Roles
) -> tuple[Cells, Floats, Mask]:
    """The cells and their weights, and which of the terms they stand for."""
    graph, (products, is_exact) = posterior.graph, _products(posterior, terms, roles)
    is_linear, (left, right) = roles.linear[products.slots], graph.end_operands(products.slots)
    sides = np.where(is_linear, products.slots, left), np.where(is_linear, graph.one, right)
    slots, form_of = numbered(np.concatenate(sides))
    forms = forms_of(graph, slots, effects, roles.moving)
    matrix, width = csr_array(vstack(forms.chunks)), len(forms.symbols)
    one, other = matrix[form_of[: len(products)]].tocoo(), matrix[form_of[len(products) :]]
    # A column for each pair of a column and a precision lets one sparse product add up the data's part.
    scales, scale_of = numbered(products.symbols)
    labels, label_of = numbered(scale_of[one.coords[0]] * width + one.coords[1])
    if min(np.diff(other.indptr)[one.coords[0]].sum(), len(labels) * width) > MAX_ENTRIES:
        raise Unsuited
    numbers = -one.data * products.numbers[one.coords[0]]
    half = (
        coo_array((numbers, (label_of, one.coords[0])), shape=(len(labels), len(products))) @ other
    ).tocoo()
    (scale, first), second = np.divmod(labels[half.coords[0]], width), half.coords[1]
    both = np.concatenate([first, second]), np.concatenate([second, first])
    cells, kept, signs = cells_of(graph, forms, *both, np.tile(scales[scale], 2))
    (columns, column_of), (symbols, symbol_of) = numbered(cells.columns), numbered(cells.symbols)
    keys, key_of = np.unique(
        (symbol_of * len(columns) + column_of) * len(effects) + cells.rows, return_inverse=True
    )
    (symbol, column), rows = np.divmod(keys // len(effects), max(len(columns), 1)), keys % len(effects)
    weights = np.bincount(key_of, np.tile(half.data, 2)[kept] * signs, len(keys)).astype(float)
    return Cells(rows, columns[column], symbols[symbol]), weights, is_exact
