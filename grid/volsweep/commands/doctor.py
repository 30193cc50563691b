"""volsweep doctor"""

from volsweep.commands.text import show
from volsweep.execution.doctor import diagnose


def main() -> bool:
    lines, well = diagnose()
    show(lines)
    return well
