"""How the product says no, and how it says "yes, but"."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request: the dotted field, and how to mend it."""

    field: str
    message: str


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result."""

    code: str
    message: str


class TurboquoteError(Exception):
    """Root of every error that is raised on purpose."""

    def __init__(self, field: str, message: str, *others: Fault) -> None:
        # Every argument goes to the base class so that the error survives pickling.
        super().__init__(field, message, *others)
        self.faults = (Fault(field, message), *others)

    @classmethod
    def of(cls, faults: list[Fault]) -> Self:
        return cls(faults[0].field, faults[0].message, *faults[1:])

    def __str__(self) -> str:
        return "; ".join(f"{fault.field}: {fault.message}" for fault in self.faults)


class InputError(TurboquoteError):
    """The request cannot be answered as it stands."""
