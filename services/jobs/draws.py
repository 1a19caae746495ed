"""A run's draws in the database: written under a lease, and read by anyone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from schemas.problems import Conflict
from services.draws import Draws, Quantity
from services.inference.kind import Checkpoint
from services.inference.running_time import running_time
from storage import draws, jobs, leases
from storage.database import Database
from storage.leases import Lease

CHEAP_RECIPE_SECONDS = 0.25


@dataclass(frozen=True)
class Layout:
    quantities: Sequence[Quantity]
    chains: int
    burn_in_length: int = 0
    thin: int = 1

    @classmethod
    def of(cls, row: draws.DrawSet) -> "Layout":
        return cls([Quantity(*each) for each in row.quantities], row.chains, row.burn_in_length, row.thin)


class StoredDraws(Draws):
    """The first `stored` draws of a set, however many it gains afterwards."""

    def __init__(self, database: Database, set_id: int, layout: Layout, stored: int) -> None:
        self.quantities, self.chains, self.thin = layout.quantities, layout.chains, layout.thin
        self.burn_in_length = min(layout.burn_in_length, stored)
        self.length = stored - self.burn_in_length
        self._database = database
        self._set_id = set_id

    def read(
        self, indices: Sequence[int], start: int = 0, stop: int | None = None, step: int = 1
    ) -> NDArray[np.float64]:
        stop = self.length if stop is None else min(stop, self.length)
        positions = range(start + self.burn_in_length, stop + self.burn_in_length, step)
        try:
            with self._database.reading() as connection:
                return draws.read(connection, self._set_id, self.chains, indices, positions)
        except draws.DrawsGone:
            raise Conflict("the draws were deleted or replaced while they were being read") from None


class LeasedDrawLog:
    """The database's `DrawLog`. Its set is made by the first commit, which spares a short job one."""

    def __init__(
        self,
        database: Database,
        lease: Lease,
        run: int,
        layout: Layout,
        checkpointed: Callable[[], None] = lambda: None,
    ) -> None:
        self._checkpointed = checkpointed
        self._database = database
        self._lease = lease
        self._run = run
        self._layout = layout
        self._set_id: int | None = None
        self._stored = 0
        self._opened = running_time()
        self._unwritten_recipe: bytes | None = None
        with database.reading() as connection:
            self._older = list(draws.sets_of(connection, lease.job_id, run))

    def resume(self) -> Checkpoint | None:
        if not self._older or Layout.of(self._older[-1]) != self._layout:
            return None
        self._resumed = last = self._older.pop()
        self._set_id, self._stored = last.id, last.stored
        with self._database.reading() as connection:
            return Checkpoint(last.iteration, draws.checkpoint(connection, last.id), last.sampling_seconds)

    def restart(self) -> None:
        self._older.append(self._resumed)
        self._set_id, self._stored = None, 0

    def recipe(self) -> bytes | None:
        if self._unwritten_recipe is not None:
            return self._unwritten_recipe
        with self._database.reading() as connection:
            return jobs.recipe(connection, self._lease.job_id, self._run)

    def keep_recipe(self, data: bytes) -> None:
        """One that was quickly found, for a run without draws, costs little to lose and waits for them."""
        if not (self._set_id or self._older) and running_time() - self._opened < CHEAP_RECIPE_SECONDS:
            self._unwritten_recipe = data
            return
        with self._database.writing(len(data)) as connection:
            leases.hold(connection, self._lease)
            jobs.put_recipe(connection, self._lease.job_id, self._run, data)
        self._unwritten_recipe = None

    def commit(self, values: NDArray[np.float64], checkpoint: Checkpoint | None = None) -> None:
        layout, stored = self._layout, self._stored + values.shape[2]
        states, recipe = checkpoint.states if checkpoint else [], self._unwritten_recipe
        with self._database.writing(values.nbytes + sum(map(len, states)) + len(recipe or b"")) as connection:
            leases.hold(
                connection,
                self._lease,
                checkpointed=checkpoint is not None,
                stored_quantities=len(layout.quantities),
            )
            set_id = self._set_id or draws.add_set(
                connection,
                job_id=self._lease.job_id,
                run=self._run,
                chains=layout.chains,
                thin=layout.thin,
                burn_in_length=layout.burn_in_length,
                quantities=[
                    (each.name, bool(each.discrete), bool(each.constant), each.labels)
                    for each in layout.quantities
                ],
            )
            draws.append(connection, set_id, self._stored, values)
            if checkpoint:
                draws.put_checkpoint(connection, set_id, checkpoint.iteration, states, checkpoint.seconds)
            if recipe is not None:
                jobs.put_recipe(connection, self._lease.job_id, self._run, recipe)
            for overtaken in (older for older in self._older if older.stored <= stored):
                draws.drop_set(connection, overtaken.id)
        if checkpoint:
            self._checkpointed()
        self._set_id, self._stored, self._unwritten_recipe = set_id, stored, None
        self._older = [older for older in self._older if older.stored > stored]

    def settle(self) -> None:
        if self._older and self._set_id:
            with self._database.writing() as connection:
                leases.hold(connection, self._lease)
                for older in self._older:
                    draws.drop_set(connection, older.id)
            self._older = []

    def draws(self) -> Draws:
        return StoredDraws(self._database, self._set_id or 0, self._layout, self._stored)
