"""Draws as binary tiles, each holding a few quantities over a stretch of all the chains."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from storage.tables import checkpoints, draw_sets, tiles

DrawSet = Row[*tuple[Any, ...]]

ENCODING = np.dtype("<f8")
SMALL_TILE_BYTES = 32 * 1024
LARGE_TILE_BYTES = 1024 * 1024
WIDEST_TILE = 256  # quantities; readers rely on it, so it may never shrink

_SETS = (
    select(draw_sets)
    .where(draw_sets.c.job_id == bindparam("job_id"), draw_sets.c.run == bindparam("run"))
    .order_by(draw_sets.c.id)
)
_ADVANCE = update(draw_sets).where(draw_sets.c.id == bindparam("set_id"))
_DROP_CHECKPOINT = delete(checkpoints).where(checkpoints.c.draw_set_id == bindparam("set_id"))
_TILES = select(tiles).where(
    tiles.c.draw_set_id == bindparam("set_id"),
    tiles.c.first_quantity.between(bindparam("lowest"), bindparam("last")),
    tiles.c.stop_quantity > bindparam("first"),
    tiles.c.stop_draw > bindparam("start"),
    tiles.c.first_draw < bindparam("stop"),
)


class DrawsGone(Exception):
    """The set was deleted or replaced while it was being read."""


def sets_of(connection: Connection, job_id: str, run: int) -> Sequence[DrawSet]:
    """Oldest first. Readers use the first, and the sampler continues the last."""
    return connection.execute(_SETS, {"job_id": job_id, "run": run}).all()


def add_set(connection: Connection, **columns: Any) -> int:
    return connection.execute(insert(draw_sets).returning(draw_sets.c.id), columns).scalar_one()


def drop_set(connection: Connection, set_id: int) -> None:
    connection.execute(delete(draw_sets).filter_by(id=set_id))


def append(connection: Connection, set_id: int, stored: int, values: NDArray[Any]) -> None:
    """Add `values`, quantity by chain by draw, after the `stored` draws that the set has."""
    if values.size:
        connection.execute(insert(tiles), list(_cut_into_tiles(set_id, stored, values)))
    connection.execute(_ADVANCE, {"set_id": set_id, "stored": stored + values.shape[2]})


def _cut_into_tiles(set_id: int, stored: int, values: NDArray[Any]) -> Iterator[dict[str, Any]]:
    quantities, chains, length = values.shape
    draw_bytes = chains * ENCODING.itemsize
    stretch = min(length, max(1, LARGE_TILE_BYTES // draw_bytes))
    width = min(WIDEST_TILE, max(1, SMALL_TILE_BYTES // (stretch * draw_bytes)))
    for quantity in range(0, quantities, width):
        for draw in range(0, length, stretch):
            tile = values[quantity : quantity + width, :, draw : draw + stretch]
            yield {
                "draw_set_id": set_id,
                "first_quantity": quantity,
                "stop_quantity": quantity + tile.shape[0],
                "first_draw": stored + draw,
                "stop_draw": stored + draw + tile.shape[2],
                "content": np.ascontiguousarray(tile, ENCODING).data.cast("B"),
            }


def read(connection: Connection, set_id: int, chains: int, indices: Sequence[int], draws: range) -> Any:
    """These draws of these quantities: quantity by chain by draw. One tile is held at a time."""
    wanted, places = np.unique(np.asarray(indices, np.int64), return_inverse=True)
    values = np.empty((len(wanted), chains, len(draws)))
    if not values.size:
        return values[places]
    filled = row = 0
    for adjacent in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
        quantities = range(adjacent[0], adjacent[-1] + 1)
        filled += _fill(connection, set_id, values[row : row + len(quantities)], quantities, draws)
        row += len(quantities)
    if filled != values.size:
        raise DrawsGone
    return values if np.array_equal(wanted, indices) else values[places]


def _fill(connection: Connection, set_id: int, values: NDArray[Any], quantities: range, draws: range) -> int:
    bounds = {
        "set_id": set_id,
        "lowest": quantities[0] - WIDEST_TILE,
        "first": quantities[0],
        "last": quantities[-1],
        "start": draws[0],
        "stop": draws[-1] + 1,
    }
    filled = 0
    for tile in connection.execute(_TILES, bounds, execution_options={"yield_per": 8}):
        shape = (tile.stop_quantity - tile.first_quantity, values.shape[1], -1)
        content = np.frombuffer(tile.content, ENCODING).reshape(shape)
        rows, tile_rows = _overlap(quantities, tile.first_quantity, tile.stop_quantity)
        columns, tile_columns = _overlap(draws, tile.first_draw, tile.stop_draw)
        values[rows, :, columns] = part = content[tile_rows, :, tile_columns]
        filled += part.size
    return filled


def _overlap(wanted: range, first: int, stop: int) -> tuple[slice, slice]:
    """Where the members of `wanted` from `first` to `stop` lie: in `wanted`, and in that span."""
    low, high = (len(range(wanted.start, min(end, wanted.stop), wanted.step)) for end in (first, stop))
    inside = wanted[low:high]
    if not inside:
        return slice(0), slice(0)
    return slice(low, high), slice(inside[0] - first, inside[-1] - first + 1, wanted.step)


def put_checkpoint(
    connection: Connection, set_id: int, iteration: int, states: Sequence[bytes], seconds: float
) -> None:
    connection.execute(_ADVANCE, {"set_id": set_id, "iteration": iteration, "sampling_seconds": seconds})
    connection.execute(_DROP_CHECKPOINT, {"set_id": set_id})
    rows = [{"draw_set_id": set_id, "chain": chain, "state": state} for chain, state in enumerate(states)]
    connection.execute(insert(checkpoints), rows)


def checkpoint(connection: Connection, set_id: int) -> Sequence[bytes]:
    query = select(checkpoints.c.state).filter_by(draw_set_id=set_id).order_by(checkpoints.c.chain)
    return connection.scalars(query).all()
