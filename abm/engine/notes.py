"""Warnings about the length of the step."""

from abm.notes import Catalogue, Caveat, Detail


class StepNote(Catalogue):
    SHORTENED_FOR_RECORDS = Detail(
        "run.step was shortened to {step:.4g}, to divide the time between records."
    )
    COARSE_STEP = Caveat(
        "The step of {step:.4g} is coarse: with one neighbour more than usual, a mouse has a "
        "chance of {chance:.2f} of an event in it. Halve run.step, and see whether "
        "the results change."
    )
