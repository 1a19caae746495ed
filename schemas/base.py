"""What every spec and result has in common."""

from pydantic import BaseModel, ConfigDict, Field, field_validator


class Spec(BaseModel):
    """Something that a user sends: unknown fields and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class JobSpec(Spec):
    """What the spec of every kind of job has."""

    label: str | None = Field(None, max_length=200, description="Shown wherever the job is.")

    @field_validator("label")
    @classmethod
    def _storable(cls, label: str | None) -> str | None:
        if label and "\0" in label:
            raise ValueError("a label cannot hold the character NUL")
        return label


class Reply(BaseModel):
    """Something that the service sends. NaN and infinity become null."""

    model_config = ConfigDict(ser_json_inf_nan="null")


class JobWarning(Reply):
    """What is wrong, for which parameters, and what to try."""

    code: str
    message: str
    parameters: list[str] = []
