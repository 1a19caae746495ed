"""Settings, each read from the environment variable `CHAINYARD_<NAME>`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from schemas.machine import usable_cores, usable_memory

MIB = 2**20
PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*"


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CHAINYARD_", env_ignore_empty=True)

    max_body_bytes: PositiveInt = 64 * MIB
    max_nesting: PositiveInt = 64
    max_chains: PositiveInt = 64
    max_comparison_runs: PositiveInt = 200
    max_temperatures: PositiveInt = 1_000
    max_iterations: PositiveInt = 10**10
    max_draws_bytes: PositiveInt = 2048 * MIB
    max_matrix_cells: PositiveInt = 16_000_000
    max_program_bytes: PositiveInt = 256 * 1024
    max_nodes: PositiveInt = 10_000_000
    max_job_seconds: PositiveFloat = 3600
    max_job_bytes: PositiveInt = Field(default_factory=lambda: usable_memory() // 2)
    max_preparation_seconds: PositiveFloat = 30
    max_queued_jobs: PositiveInt = 10_000


def _split_at_commas(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    items = [item.strip() for item in value.split(",") if item.strip()]
    if not items:
        raise ValueError("it is set, but lists nothing")
    return items


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _without_last_slash(value: Any) -> Any:
    return value.rstrip("/") if isinstance(value, str) else value


class Settings(Limits):
    model_config = SettingsConfigDict(hide_input_in_errors=True)

    database_url: str = Field("sqlite:///chainyard.db", repr=False)
    broker_url: str | None = Field(None, repr=False)
    workers: NonNegativeInt = Field(default_factory=lambda: min(max(usable_cores(), 2), 4))
    threads: PositiveInt = Field(default_factory=usable_cores)
    lease_seconds: float = Field(15, ge=1)
    retention_days: PositiveFloat | None = None
    precompile: bool = True
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower_case)] = "info"
    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split_at_commas)] = []
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split_at_commas)] = []
    allow_unauthenticated: bool = False
    root_path: Annotated[str, BeforeValidator(_without_last_slash)] = Field("", pattern=f"^{PATH_PREFIX}$")
