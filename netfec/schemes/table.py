"""Every scheme, by its number on the wire."""

import importlib
from collections.abc import Iterator, Mapping
from functools import cache

from netfec.errors import UsageError
from netfec.schemes.base import Scheme
from netfec.schemes.mds import Mds

_NAMES = {
    1: "mds",
    2: "fountain",
    3: "half-packet",
    4: "lt",
    5: "delete-conquer",
    6: "distance",
    7: "quantized",
    8: "rectangular",
    9: "jrc",
}
_NUMBERS = {name: number for number, name in _NAMES.items()}


@cache
def _load(name: str) -> type[Scheme]:
    """The scheme `half-packet` is the class HalfPacket in the module half_packet, and so on."""
    words = name.split("-")
    module = importlib.import_module(f"netfec.schemes.{'_'.join(words)}")
    kind: type[Scheme] = getattr(module, "".join(map(str.title, words)))
    return kind


class _Table(Mapping[int, type[Scheme]]):
    """Loads a scheme when it is first looked up, since a sender needs only one."""

    def __getitem__(self, number: int) -> type[Scheme]:
        return _load(_NAMES[number])

    def __iter__(self) -> Iterator[int]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)


SCHEMES = _Table()
DEFAULT: type[Scheme] = Mds


@cache
def load_schemes() -> None:
    """For a listener, which must not have to read a file when a peer names a scheme."""
    list(SCHEMES.values())


def scheme_class(name: str) -> type[Scheme]:
    if name not in _NUMBERS:
        raise UsageError(f"there is no scheme {name!r}: choose one of {', '.join(_NUMBERS)}")
    return SCHEMES[_NUMBERS[name]]


def pack_scheme(scheme: Scheme) -> bytes:
    return bytes([_NUMBERS[scheme.name]]) + scheme.pack()


def unpack_scheme(packed: bytes) -> Scheme:
    if not packed or packed[0] not in SCHEMES:
        raise UsageError("the scheme is unknown to this version of netfec")
    return SCHEMES[packed[0]].unpack(packed[1:])
