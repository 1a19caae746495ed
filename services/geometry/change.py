"""What the routines that standardise one family of effects share."""

from services.compiled.frames import Floats, Frame, Ints, Saved


class Change(Frame):
    """From a position with z for the effects to the inner target's, with u."""

    dimension: int
    position: Floats
    gradient: Floats
    inner_position: Floats
    inner_gradient: Floats
    count: int
    effects: Ints
    curvatures: Saved[Floats]  # h
    slopes: Saved[Floats]  # b
    scales: Floats  # the diagonal of du / dz
    scratch: Floats
