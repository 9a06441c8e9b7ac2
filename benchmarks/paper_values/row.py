"""One value from a paper, beside ours."""

from typing import Literal, NamedTuple


class Row(NamedTuple):
    item: str
    paper: float | None  # as printed; None where the paper gives no figure
    expected: float  # by formula or an independent simulation; differs where the paper errs
    ours: float
    tolerance: float  # how far `ours` may lie from `expected`, given the number of trials
    note: str = ""
    bound: Literal["", "at least", "at most"] = ""  # if `expected` is only that

    @property
    def holds(self) -> bool:
        excess = self.ours - self.expected
        distance = {"": abs(excess), "at least": -excess, "at most": excess}[self.bound]
        return distance <= self.tolerance
