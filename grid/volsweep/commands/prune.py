"""volsweep prune"""

from collections import Counter
from collections.abc import Sequence

from volsweep.foundation.errors import InputError
from volsweep.foundation.phrases import count
from volsweep.outputs.folder import USES
from volsweep.outputs.result import Result
from volsweep.storage.locations import located, read_if_there
from volsweep.storage.pruning import Kept, prune
from volsweep.storage.store import Store


def main(store: str, older_than: float | None, keep: Sequence[str] | None, dry_run: bool) -> bool:
    if older_than is None and not keep:
        raise InputError("prune: say what goes, with --older-than DAYS, --keep OUT ... or both.")
    if older_than is not None and not older_than >= 0:
        raise InputError(f"--older-than: should be a number of days from 0 up, not {older_than:g}.")
    opened = Store(located(store, "--store"))
    gone, left, sweeps = prune(opened, older_than, _used_by(keep) if keep else None, dry_run)
    files, sizes = Counter(name.partition("/")[0] for name in gone), Counter[str]()
    for name, size in gone.items():
        sizes[name.partition("/")[0]] += size
    for folder in files:
        print(f"  {folder}: {count(files[folder], 'file')}, {sizes[folder] / 1e6:,.1f} MB")
    verb = "Would remove" if dry_run else "Removed"
    print(f"{verb} {count(len(gone), 'file')}, {sizes.total() / 1e6:,.1f} MB, from {opened.root}.")
    print(f"{left / 1e6:,.1f} MB stay.")
    if sweeps:
        print(f"{count(sweeps, 'sweep')} running: the cells of the same assets, and all evaluations and caches, stay.")
    return True


def _used_by(outs: Sequence[str]) -> Kept:
    files, panels = set(), set()
    for result in map(Result, outs):
        if (listed := read_if_there(result.out / USES)) is None:
            panels |= {panel["hash"] for panel in result.info["data"]}
        else:
            files |= set(listed.decode().splitlines())
    return Kept(files, panels)
