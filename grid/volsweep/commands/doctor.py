"""volsweep doctor"""

from volsweep.commands.text import show
from volsweep.devices.doctor import diagnose


def main() -> bool:
    lines, well = diagnose()
    show(lines)
    return well
