"""What the driver knows of a sweep's work, from the accounts of its tasks."""

from collections import defaultdict

import pandas as pd

from volsweep.execution.inventory import Inventory
from volsweep.execution.orders import Account, Failure
from volsweep.models.cell import Cell
from volsweep.storage.locations import write_whole


class Ledger:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.failures: dict[Cell, Failure] = {}
        self.origins_fitted = 0
        self.carried = False
        self._refitted: set[Cell] = set()
        self._used: set[str] = set()

    def add(self, account: Account) -> None:
        for file, content in account.carried.items():
            write_whole(file, content)
            self.carried = True
        for name, table in account.tables.items():
            self.tables[name].append(table)
        self.failures |= account.failures
        self.origins_fitted += account.origins_fitted
        self._refitted.update(account.refitted)
        self._used |= account.used
        self._inventory.store.damaged |= account.damaged

    def counts(self) -> dict[str, int]:
        plan, first_days = self._inventory.plan, self._inventory.first_days
        counts = {"planned": len(plan.cells), "fitted": 0, "extended": 0, "reused": 0, "failed": 0}
        for cell in plan.cells:
            first_day = 0 if cell in self._refitted else first_days.get(cell)
            kind = "reused" if first_day is None else "extended" if first_day else "fitted"
            counts["failed" if cell in self.failures else kind] += 1
        return counts | {"skipped": len(plan.skipped)}

    def store_files(self) -> set[str]:
        """Those that the same sweep would read again, with the members that tomorrow's would extend."""
        inventory = self._inventory
        whole = (parts[0].file for cell, parts in inventory.parts.items() if cell not in inventory.first_days)
        return self._used.union(whole)

    def notes(self) -> list[str]:
        store = self._inventory.store
        notes = [f"{store.root / file} was damaged, and its work was done again." for file in sorted(store.damaged)]
        return notes + self.carried * [
            "Some workers could not reach `store` or `out`, so the driver wrote their files. "
            "A large sweep is faster with a shared disk or an object store."
        ]
