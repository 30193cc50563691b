"""What happened to one fit or forecast. Outputs and the store hold the names in lower case, never the numbers."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    COLLINEAR = 1  # a regressor was redundant in this window and was left out
    CONSTANT_WINDOW = 2  # nothing varies in the window, so the forecast is that constant
    NOT_CONVERGED = 3  # the optimiser stopped early; the forecast uses its best point
    CARRIED = 4  # the fit failed; the forecast uses the latest good fit
    FLOORED = 5  # at or below zero; replaced by the window's smallest target
    FILTERED = 6  # outside the window's range of targets; replaced by their mean
    IMPLAUSIBLE = 7  # changed by a plausibility rule for VaR and ES
    ES_AT_VAR = 8  # the ES fell inside the VaR and was moved out to it
    TOO_FEW_TAIL_DAYS = 9
    EQUAL_WEIGHTS = 10  # a combination could not estimate its weights
    FAILED = 11  # there is no forecast, so no rival is scored on this date either
    ZERO_IN_LOG = 12  # a variance of zero at the origin entered a log as the least positive one so far
    UNCROSSED = 13  # two of the quantiles behind the ES crossed, and the inner one was moved

    @property
    def label(self) -> str:
        return self.name.lower()
