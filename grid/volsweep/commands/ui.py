"""volsweep ui"""

from functools import partial

from volsweep.tracking.ui import serve


def main(uri: str | None, port: int) -> bool:
    serve(uri, port, partial(print, flush=True))
