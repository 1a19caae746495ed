"""The jobs that have a table to show: those with draws, and comparisons."""

import os
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from chainyard.connection import Document
from chainyard.draws import Draws
from chainyard.errors import ChainyardError, Refused
from chainyard.job import Job, warn
from chainyard.netcdf import read_groups
from chainyard.tables import Summary, Table, comparison_rows, warning_text
from chainyard.values import plain

STOPS = {
    "max_seconds": "it ran out of time",
    "max_iterations": "it reached max_iterations",
    "cancelled": "it was cancelled",
}


class _Tabulated(Job):
    def _table(self) -> Table:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return [
            f"Warning: {warning_text(each)}" for each in self.warnings if each["code"] not in self._unasked
        ]

    def __repr__(self) -> str:
        return super().__repr__() if self["result"] is None else self._table().text()

    def _repr_html_(self) -> str | None:
        return None if self["result"] is None else self._table().html()


class Fit(_Tabulated):
    """A `sample`, `predict` or `diagnose` job."""

    def _update(self, document: Document) -> None:
        super()._update(document)
        vars(self).pop("draws", None)

    @property
    def converged(self) -> bool:
        return self.result["converged"]

    @property
    def summary(self) -> Summary:
        return Summary(self.result["parameters"], self.spec["interval"])

    @property
    def criteria(self) -> Document | None:
        """`loo`, `waic` and `dic`."""
        return self.result.get("criteria")

    @cached_property
    def draws(self) -> Draws:
        def fetch(name: str) -> bytes:
            return self._client.connection.content(self._path("/draws"), format="npz", parameters=name)

        return Draws(self.result["parameters"], fetch)

    def _table(self) -> Table:
        stop = STOPS.get(self.result["stop_reason"])
        verdict = "Converged" if self.converged else "NOT converged" + f" ({stop})" * bool(stop)
        label = f"{self.spec['label']}: " * bool(self.spec.get("label"))
        seed = f", seed {self.spec['seed']}" if "seed" in self.spec else ""
        return self.summary.table(f"{label}{verdict}{seed}", self._notes())

    def extend(self, iterations: int, *, progress: bool = True) -> Self:
        """Continue each chain. This fit then describes the longer run."""
        body = {"iterations": plain(iterations)}
        self._update(self._client.connection.request("POST", self._path("/extend"), json=body))
        return self.wait(progress)

    def predict(self, data: Any = None, *, progress: bool = True, **settings: Any) -> "Fit":
        """Draws of the outcomes that `data` leave out or give as NaN, one for each of this fit's draws.

        `settings` are a `predict` spec's: `monitor`, `seed`, `thin`, `keep`, `redraw`.
        """
        spec = {"kind": "predict", "job": self.id, "data": data, "seed": self.spec.get("seed")} | settings
        prediction = self._client.submit(spec, progress=progress)
        assert isinstance(prediction, Fit)
        return prediction

    def to_netcdf(
        self, path: str | os.PathLike[str], *, predictive: bool | None = None, **options: Any
    ) -> None:
        """In ArviZ's layout. It has replicates of the observations where it can, unless `predictive` says.

        `options` are the route's: `thin`, `parameters`, `groups` and `burn_in`.
        """
        wanted = self.kind == "sample" and "groups" not in options if predictive is None else predictive
        try:
            self._client.connection.download(
                self._path("/draws"), Path(path), format="netcdf", predictive=wanted, **options
            )
        except Refused as refusal:
            if predictive or not wanted or [each["pointer"] for each in refusal.errors] != ["/predictive"]:
                raise
            warn(f"Left out of the export: {refusal.errors[0]['detail']}", "left_out")
            self.to_netcdf(path, predictive=False, **options)

    def to_arviz(self, *, predictive: bool | None = None, **options: Any) -> Any:
        """An `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x. Options are as for `to_netcdf`."""
        try:
            import arviz
        except ImportError as error:
            raise ChainyardError(f"to_arviz() needs ArviZ (pip install arviz): {error}") from None
        with tempfile.TemporaryDirectory(prefix="chainyard-") as folder:
            self.to_netcdf(path := Path(folder, "draws.nc"), predictive=predictive, **options)
            groups = read_groups(path)
        if left_out := groups["posterior"].attrs.get("left_out"):
            warn(f"Left out of the export: {left_out}", "left_out")
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        import xarray

        return xarray.DataTree.from_dict(groups)


class Comparison(_Tabulated):
    """A `loo_compare` job. Iterating gives its `models`, best first."""

    @property
    def models(self) -> list[Document]:
        return self.result["models"]

    def __iter__(self) -> Iterator[Document]:
        return iter(self.models)

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(self.models, [each["label"] or each["job"] for each in self.models])

    def _table(self) -> Table:
        return Table(*comparison_rows(self.models), "PSIS-LOO, best first", self._notes())
