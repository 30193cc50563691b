"""Whether a sweep's answer depends on its choices. Each function takes the leaderboard and returns a table.

Only ranked cells count: those that look ahead, and those of groups without a common date, take no part.
"""

from volsweep.sensitivity.curves import specification_curve
from volsweep.sensitivity.records import along_axes, model_records
from volsweep.sensitivity.shares import explained_shares
from volsweep.sensitivity.winners import winner_changes

__all__ = ["along_axes", "explained_shares", "model_records", "specification_curve", "winner_changes"]
