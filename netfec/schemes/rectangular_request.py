"""The report of the rectangular scheme, and its form on the wire."""

from typing import NamedTuple, Self

from netfec._native.rectangular_gaps import pack_gaps, unpack_gaps
from netfec.schemes.base import MAX_REPORT_SIZE, BadReportError


class Request(NamedTuple):
    """Asks for `sources`, in ascending order, and for everything from `horizon` on."""

    sources: list[int]
    horizon: int

    def pack(self) -> bytes:
        """Rice-coded gaps, from the horizon down. What does not fit waits for a later request."""
        return pack_gaps(self.sources, self.horizon, MAX_REPORT_SIZE) if self.horizon else b""

    @classmethod
    def unpack(cls, report: bytes) -> Self:
        if not report:
            return cls([], 0)
        if len(report) > MAX_REPORT_SIZE:
            raise BadReportError(f"a request cannot be {len(report)} bytes long")
        try:
            return cls(*unpack_gaps(report))
        except ValueError as error:
            raise BadReportError(str(error)) from None
