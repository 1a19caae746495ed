"""Settings, each read from the environment variable `CHAINYARD_<NAME>`."""

from pydantic import PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

MIB = 2**20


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
    max_queued_jobs: PositiveInt = 10_000
