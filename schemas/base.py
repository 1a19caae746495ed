"""What every spec and result has in common."""

from pydantic import BaseModel, ConfigDict


class Spec(BaseModel):
    """Something that a user sends: unknown fields and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Reply(BaseModel):
    """Something that the service sends. NaN and infinity become null."""

    model_config = ConfigDict(ser_json_inf_nan="null")


class JobWarning(Reply):
    """What is wrong, for which parameters, and what to try."""

    code: str
    message: str
    parameters: list[str] = []
