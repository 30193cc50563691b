"""volsweep report"""

from volsweep.outputs.folder import REPORT
from volsweep.outputs.result import Result
from volsweep.report import write_report


def main(out: str) -> bool:
    result = Result(out)
    write_report(result)
    print(result.out / REPORT)
    return True
