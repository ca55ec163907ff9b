"""Where drawn sections are kept."""

import os
from dataclasses import dataclass
from pathlib import Path

from cohort.plot.items import Item, as_result, items_of
from cohort.store.layout import Store


@dataclass(frozen=True)
class Shelf:
    store: Store
    spare: Store | None = None
    """Takes the new drawings if the store cannot."""

    @classmethod
    def of(cls, store: Store, report_folder: Path) -> "Shelf":
        writable = os.access(store.root, os.W_OK)
        return cls(store, None if writable else Store(report_folder / ".figures"))

    def has(self, key: str) -> bool:
        return self.store.has(key) or (self.spare is not None and self.spare.has(key))

    def put(self, key: str, items: list[Item]) -> None:
        (self.spare or self.store).publish(key, as_result(items))

    def items(self, key: str) -> list[Item]:
        if self.spare and self.spare.has(key):
            holder = self.spare
        else:
            holder = self.store
        return items_of(holder.result(key))
