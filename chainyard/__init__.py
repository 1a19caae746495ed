"""Chainyard from Python.

    fit = chainyard.sample(code, data, seed=1)
    fit.converged, fit.summary, fit.draws["b"]

It uses the service at CHAINYARD_URL, or else starts a private one that ends with this process.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chainyard.errors import ChainyardError, ChainyardWarning, JobFailed, Refused

if TYPE_CHECKING:
    from chainyard.client import Client, compare, sample
    from chainyard.fit import Comparison, Fit
    from chainyard.job import Job

__all__ = [
    "ChainyardError",
    "ChainyardWarning",
    "Client",
    "Comparison",
    "Fit",
    "Job",
    "JobFailed",
    "Refused",
    "compare",
    "sample",
]
_MODULES = {
    "Client": "client",
    "compare": "client",
    "sample": "client",
    "Comparison": "fit",
    "Fit": "fit",
    "Job": "job",
}


def __getattr__(name: str) -> Any:
    """Late, so that `chainyard --help` waits for neither NumPy nor httpx."""
    if name == "__version__":
        return import_module("importlib.metadata").version("chainyard")
    if name not in _MODULES:
        raise AttributeError(f"module 'chainyard' has no attribute {name!r}")
    return getattr(import_module(f"chainyard.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
