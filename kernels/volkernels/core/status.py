"""What happened to one fit or forecast. Outputs and the store hold the names in lower case, never the numbers."""

from enum import IntEnum


class Status(IntEnum):
    """From the mildest to the gravest: where several apply, the largest is the one to show."""

    OK = 0
    UNCROSSED = 1  # two of the quantiles behind the ES crossed, and the inner one was moved
    COLLINEAR = 2  # a regressor was redundant in this window and was left out
    CONSTANT_WINDOW = 3  # nothing varies in the window, so the forecast is that constant
    NOT_CONVERGED = 4  # the optimiser stopped early; the forecast uses its best point
    ZERO_IN_LOG = 5  # a variance of zero at the origin entered a log as the least positive one so far
    TOO_FEW_TAIL_DAYS = 6  # too few returns lie beyond the VaR for the model's parameters
    ES_AT_VAR = 7  # the ES fell inside the VaR and was moved out to it
    EQUAL_WEIGHTS = 8  # a combination could not estimate its weights
    FLOORED = 9  # at or below zero; replaced by the window's smallest target
    FILTERED = 10  # outside the window's range of targets; replaced by their mean
    GUARDED = 11  # an implausible variance, replaced by the guard
    EXPLOSIVE = 12  # an iterated or simulated path exploded, and was held back
    IMPLAUSIBLE = 13  # changed by a plausibility rule for VaR and ES
    FAILED = 14  # there is no forecast, so no rival is scored on this date either

    @property
    def label(self) -> str:
        return self.name.lower()
