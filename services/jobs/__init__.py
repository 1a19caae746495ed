"""The life of a job: admitted, claimed, executed, checkpointed and settled."""
