"""The fixed part of each half-packet code, as masks: bit 2i + j stands for half j of source i."""

from functools import reduce
from operator import xor

from netfec._native.ranks import shuffled
from netfec.errors import UsageError

Distances = tuple[tuple[int, ...], ...]
Pairs = tuple[tuple[int, int], ...]

# Found by half_packet_search.search with its default arguments.
COUPLED: dict[int, Distances] = {
    10: ((0, 2, 4, 5, 11, 14, 15), (0, 2, 7, 9, 15, 16, 19)),
    11: ((1, 2, 5, 9, 17, 18, 20), (0, 1, 8, 10, 15, 19, 20)),
    12: ((0, 4, 11, 16, 18, 19, 23), (2, 4, 10, 12, 15, 19, 22)),
}


def draw_distances(length: int, degree: int, cycles: int, seed: int, number: int = 0) -> Distances:
    """The `number`th draw of `cycles` sets of distances on a cycle of `length`."""
    draws = range(number * cycles, (number + 1) * cycles)
    return tuple(tuple(sorted(shuffled(length, seed, draw)[:degree])) for draw in draws)


def sources(count: int) -> Pairs:
    return tuple((1 << 2 * index, 2 << 2 * index) for index in range(count))


def coupled(count: int, distances: Distances) -> Pairs:
    """Each checksum of one cycle with the checksum at the same place in the other."""
    first, second = (_cycle(2 * count, steps) for steps in distances)
    return tuple(zip(first, second, strict=True))


def randomly_paired(count: int, distances: Distances) -> Pairs:
    masks = [mask for steps in distances for mask in _cycle(2 * count, steps)]
    masks = [masks[index] for index in shuffled(len(masks), 1, 0)]
    return tuple(zip(masks[::2], masks[1::2], strict=True))


def whole(count: int, distances: Distances) -> Pairs:
    """Checksums of whole sources: the first halves, and the second halves of the same sources."""
    cycles = (_cycle(2 * count, tuple(2 * step for step in steps)) for steps in distances)
    return tuple((mask, mask << 1) for cycle in cycles for mask in cycle[::2])


def shortened(count: int, pairs: Pairs) -> Pairs:
    """The same code when every source from `count` on is zero."""
    kept = (1 << 2 * count) - 1
    return tuple((first & kept, second & kept) for first, second in pairs)


def beyond_sources(count: int, pairs: Pairs) -> Pairs:
    """The later symbols of a code, as sums of the halves of its first `count` symbols.

    Sending the sources in place of those first symbols changes only the basis, so every subset of
    the code keeps its rank, and a receiver that loses nothing has nothing to decode.
    """
    halves = 2 * count
    masks = [mask for pair in pairs[:count] for mask in pair]
    rows = [mask | 1 << halves + index for index, mask in enumerate(masks)]
    for column in range(halves):
        pivot = next((n for n in range(column, halves) if rows[n] >> column & 1), None)
        if pivot is None:
            raise UsageError(
                f"the first {count} symbols of these distances do not determine the sources: "
                "choose others, or systematic=False"
            )
        leader, rows[pivot] = rows[pivot], rows[column]
        rows = [row ^ leader if row >> column & 1 else row for row in rows]
        rows[column] = leader

    def rebased(mask: int) -> int:
        return reduce(xor, (row >> halves for n, row in enumerate(rows) if mask >> n & 1), 0)

    return tuple((rebased(first), rebased(second)) for first, second in pairs[count:])


def _cycle(length: int, steps: tuple[int, ...]) -> list[int]:
    first, every = sum(1 << step % length for step in steps), (1 << length) - 1
    twice = first << length | first  # so that a shift rotates it
    return [twice >> length - place & every for place in range(length)]
