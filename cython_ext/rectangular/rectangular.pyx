"""Row, column and overall parity: encoding, peeling, and the forest behind a repair set.

With its parities, a rectangle is a grid in which every line (a row or a column) sums to zero.
Think of each line as a vertex, and of each unknown cell as an edge between its row and its column:
peeling recovers every cell exactly when those edges form a forest.
"""

cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset

from netfec._native.block cimport FIRST_CODED, Block, Memory, Symbols, new_symbols
from netfec._native.field cimport Row, xor_rows

cdef enum:
    PUZZLE_OBJECTS = 640  # about what Python spends on a puzzle, its grid and its tag


@cython.final
cdef class Grid:
    """Sources laid out row by row, and their parities.

    Cells are numbered in sending order: the sources, the rows' parities, the columns' parities and
    the overall parity. Lines are numbered rows first, each kind ending with its line of parities.
    """

    cdef Memory memory
    cdef uint16_t *members
    cdef int count, rows, columns, lines, end
    cdef readonly int parities
    cdef readonly int cells

    def __cinit__(self, members, int rows, int columns):
        cdef int cell
        self.count, self.rows, self.columns = len(members), rows, columns
        if not (0 < rows < FIRST_CODED and 0 < columns < FIRST_CODED
                and 0 < self.count <= <long long>rows * columns):
            raise ValueError("the sources do not fit the rectangle")
        self.parities = rows + columns + 1
        self.lines = rows + columns + 2
        self.cells = self.count + self.parities
        self.memory = Memory(self.count * sizeof(uint16_t))
        self.members = <uint16_t *>self.memory.data
        for cell in range(self.count):
            self.members[cell] = members[cell]
            if self.members[cell] < self.end:
                raise ValueError("the sources must be in ascending order")
            self.end = self.members[cell] + 1

    def closing_cycles(self, cells):
        """Those of `cells` that close a cycle when a forest is grown from them in order."""
        cdef Forest forest = Forest(self)
        if not all(0 <= cell < self.cells for cell in cells):
            raise IndexError("the grid has no such cell")
        return [cell for cell in cells if not forest.join(cell)]

    cdef int row_of(self, int cell) noexcept nogil:
        return cell // self.columns if cell < self.count else min(cell - self.count, self.rows)

    cdef int column_of(self, int cell) noexcept nogil:
        cdef int column = cell % self.columns if cell < self.count else (
            cell - self.count - self.rows
        )
        return self.rows + 1 + (self.columns if column < 0 else column)

    cdef int cell_of(self, int source) noexcept nogil:
        """The cell that holds a source, or -1."""
        cdef int middle, low = 0, high = self.count - 1
        while low < high:
            middle = (low + high) // 2
            if self.members[middle] < source:
                low = middle + 1
            else:
                high = middle
        return low if self.members[low] == source else -1

    cdef int cells_on(self, int line, int *cells) noexcept nogil:
        """List the cells of a line, its parity last, and return how many there are."""
        cdef int cell, stop, step = 1, parity = self.cells - 1, found = 0
        if line < self.rows:
            cell, parity = min(<size_t>line * self.columns, <size_t>self.count), self.count + line
            stop = min(cell + self.columns, self.count)
        elif line == self.rows:
            cell, stop = self.count + self.rows, parity
        elif line < self.lines - 1:
            cell, stop, step = line - self.rows - 1, self.count, self.columns
            parity = self.count + line - 1
        else:
            cell, stop = self.count, self.count + self.rows
        while cell < stop:
            cells[found] = cell
            found += 1
            cell += step
        cells[found] = parity
        return found + 1


@cython.final
cdef class Forest:
    """Trees over the lines of a grid. Each line carries its tree's label, so that an edge costs
    one comparison, and only the smaller of two joined trees is labelled anew."""

    cdef Grid grid
    cdef Memory memory
    cdef int *label
    cdef int *size
    cdef int *ring  # the next line of the same tree

    def __cinit__(self, Grid grid not None):
        cdef int line
        self.grid = grid
        self.memory = Memory(3 * grid.lines * sizeof(int))
        self.label = <int *>self.memory.data
        self.size = self.label + grid.lines
        self.ring = self.size + grid.lines
        for line in range(grid.lines):
            self.label[line], self.size[line], self.ring[line] = line, 1, line

    cdef bint join(self, int cell) noexcept nogil:
        """Add a cell as an edge, unless it would close a cycle."""
        cdef int large = self.label[self.grid.row_of(cell)]
        cdef int small = self.label[self.grid.column_of(cell)]
        if large == small:
            return False
        if self.size[large] < self.size[small]:
            large, small = small, large
        cdef int line = small
        while self.label[line] != large:
            self.label[line] = large
            line = self.ring[line]
        self.ring[large], self.ring[small] = self.ring[small], self.ring[large]
        self.size[large] += self.size[small]
        return True


cdef class Rectangle:
    """The bytes of a grid: sources in the block, and parities here, each behind room for a tag."""

    cdef Block block
    cdef Grid grid
    cdef Memory parities, scratch
    cdef int tag_size
    cdef Row *terms
    cdef int *line_cells

    def __cinit__(self, Block block not None, Grid grid not None, bytes tag not None):
        if grid.end > block.count:
            raise IndexError("the block has no such sources")
        self.block, self.grid, self.tag_size = block, grid, len(tag)
        self.parities = Memory(grid.parities * (<size_t>self.tag_size + block.symbol_size))
        self.scratch = Memory(grid.lines * (sizeof(Row) + sizeof(int)))
        self.terms = <Row *>self.scratch.data
        self.line_cells = <int *>(self.terms + grid.lines)

    cdef uint8_t *bytes_of(self, int cell) noexcept nogil:
        if cell < self.grid.count:
            return self.block.row(self.grid.members[cell])
        cdef size_t width = self.tag_size + self.block.symbol_size
        return self.parities.data + (cell - self.grid.count) * width + self.tag_size

    cdef void solve(self, int cell, int line) noexcept nogil:
        """Set a cell to the sum of the others on one of its lines."""
        cdef int n, count = 0
        for n in range(self.grid.cells_on(line, self.line_cells)):
            if self.line_cells[n] != cell:
                self.terms[count] = self.bytes_of(self.line_cells[n])
                count += 1
        xor_rows(self.bytes_of(cell), self.terms, count, self.block.symbol_size)


@cython.final
cdef class Encoder(Rectangle):
    """The symbols of one rectangle over a block whose sources are known."""

    def __init__(self, Block block not None, Grid grid not None, bytes tag not None):
        cdef int cell
        cdef const char *tag_bytes = tag
        if block.prefix < grid.end:
            raise IndexError("the sources are not all known")
        with nogil:
            for cell in range(grid.count, grid.cells):
                memcpy(self.bytes_of(cell) - self.tag_size, tag_bytes, self.tag_size)
                if cell < grid.count + grid.rows:
                    self.solve(cell, grid.row_of(cell))
                else:
                    self.solve(cell, grid.column_of(cell))

    def symbols(self, int first, int count):
        """Cells in sending order, without a copy."""
        cdef Symbols symbols = new_symbols(self.block.count, self)
        cdef int cell, size = self.block.symbol_size
        if not (0 <= first <= self.grid.cells and 0 <= count <= self.grid.cells - first):
            raise IndexError("the grid has no such cell")
        for cell in range(first, first + count):
            if cell < self.grid.count:
                symbols.append(self.grid.members[cell], self.bytes_of(cell), size)
            else:
                symbols.append(
                    FIRST_CODED + cell - self.grid.count,
                    self.bytes_of(cell) - self.tag_size,
                    self.tag_size + size,
                )
        return symbols


@cython.final
cdef class Puzzle(Rectangle):
    """A rectangle with gaps."""

    cdef Memory memory
    cdef int *gaps  # for each line, how many of its cells are unknown
    cdef int *gap_sum  # and the XOR of their numbers, which names the last of them
    cdef int *ready  # lines that have come down to one gap
    cdef uint8_t *filled
    cdef int ready_count
    cdef int unknown_sources
    cdef int noticed  # how many of the block's known sources have been filled in

    def __cinit__(self, Block block not None, Grid grid not None, bytes tag not None):
        cdef int cell, line
        self.memory = Memory(3 * grid.lines * sizeof(int) + grid.cells)
        memset(self.memory.data, 0, self.memory.size)
        self.gaps = <int *>self.memory.data
        self.gap_sum = self.gaps + grid.lines
        self.ready = self.gap_sum + grid.lines
        self.filled = <uint8_t *>(self.ready + grid.lines)
        self.noticed = block.known_count
        for cell in range(grid.cells):
            if cell < grid.count and block.known[grid.members[cell]]:
                self.filled[cell] = True
                continue
            self.unknown_sources += cell < grid.count
            for line in (grid.row_of(cell), grid.column_of(cell)):
                self.gaps[line] += 1
                self.gap_sum[line] ^= cell
        for line in range(grid.lines):
            self.queue(line)

    cdef void queue(self, int line) noexcept nogil:
        if self.gaps[line] == 1:
            self.ready[self.ready_count] = line
            self.ready_count += 1

    cdef void close_gap(self, int line, int cell) noexcept nogil:
        self.gaps[line] -= 1
        self.gap_sum[line] ^= cell
        self.queue(line)

    cdef void fill(self, int cell) noexcept nogil:
        self.filled[cell] = True
        self.unknown_sources -= cell < self.grid.count
        self.close_gap(self.grid.row_of(cell), cell)
        self.close_gap(self.grid.column_of(cell), cell)

    cdef void store(self, Symbols symbols, int n) noexcept nogil:
        cdef int cell = self.grid.count + symbols.entries[n].id - FIRST_CODED
        if not self.filled[cell]:
            symbols.read(n, self.tag_size, self.bytes_of(cell), self.block.symbol_size)
            self.fill(cell)

    cdef void peel(self) noexcept nogil:
        cdef int n, cell, line
        for n in range(self.noticed, self.block.known_count):
            cell = self.grid.cell_of(self.block.order[n])
            if cell >= 0:
                self.fill(cell)
        while self.ready_count and self.unknown_sources:
            self.ready_count -= 1
            line = self.ready[self.ready_count]
            if self.gaps[line] == 1:
                cell = self.gap_sum[line]
                self.solve(cell, line)
                self.fill(cell)
                if cell < self.grid.count:
                    self.block.mark(self.grid.members[cell])
        self.noticed = self.block.known_count

    cdef int strike_forest(self, uint8_t *wanted) except -1:
        """Strike off the wanted sources that peeling will give once the others have come."""
        cdef Grid grid = self.grid
        cdef Forest forest = Forest(grid)
        cdef int cell
        # Parities alone never form a cycle, so taking them first leaves only sources to ask for.
        for cell in range(grid.cells):
            if not self.filled[cell] and (cell >= grid.count or not wanted[grid.members[cell]]):
                forest.join(cell)
        for cell in range(grid.count):
            if wanted[grid.members[cell]] and forest.join(cell):
                wanted[grid.members[cell]] = False
        return 0


@cython.final
cdef class Peeler:
    """Fills in a block from its sources and the parities of any rectangles over them.

    `grids` gives the rectangle for each tag, and the caller may change it between batches.
    """

    cdef Block block
    cdef dict grids
    cdef dict puzzles
    cdef int tag_size
    cdef readonly int parity_room
    cdef readonly int horizon  # no source from here on is known to have been sent

    def __cinit__(self, Block block not None, dict grids not None, uint8_t tag_size):
        cdef int n
        self.block, self.grids, self.tag_size = block, grids, tag_size
        self.puzzles = {}
        for n in range(block.known_count):
            self.horizon = max(self.horizon, block.order[n] + 1)
        # Enough for the chain of ever smaller rectangles that up to about 90% loss leaves. Beyond
        # that, new parities are ignored until there is room, and sources alone make progress.
        self.parity_room = 2 * block.capacity + 128

    def absorb(self, Symbols symbols not None):
        cdef int n
        cdef bint coded = False
        with nogil:
            for n in range(symbols.count):
                if self.block.store(symbols, n):
                    self.horizon = max(self.horizon, <int>symbols.entries[n].id + 1)
                coded |= symbols.entries[n].id >= FIRST_CODED
        if coded and self.block.known_count < self.block.count:
            for n in range(symbols.count):
                if symbols.entries[n].id >= FIRST_CODED:
                    self.take_parity(symbols, n)
        while self.puzzles and self.peel():
            pass

    @property
    def missing(self):
        return len(self.repair_set()) + self.block.count - self.horizon

    @property
    def claimed(self):
        cdef Puzzle puzzle
        cdef size_t size = 0
        for puzzle in self.puzzles.values():
            size += puzzle.parities.size + puzzle.scratch.size + puzzle.memory.size
            size += puzzle.grid.memory.size + PUZZLE_OBJECTS
        return size

    def repair_set(self):
        """The fewest sources below the horizon whose arrival lets peeling find the others."""
        cdef Memory memory = Memory(self.block.count)
        cdef uint8_t *wanted = memory.data
        cdef Puzzle puzzle
        cdef int source
        for source in range(self.block.count):
            wanted[source] = not self.block.known[source]
        for puzzle in self.puzzles.values():
            puzzle.strike_forest(wanted)
        sources = [source for source in range(self.horizon) if wanted[source]]
        # After reordering, two rectangles can each wait for the other. Any source breaks the tie.
        if not sources and self.block.prefix < self.horizon:
            return [self.block.prefix]
        return sources

    cdef int take_parity(self, Symbols symbols, int n) except -1:
        cdef uint8_t padded[256]
        symbols.read(n, 0, padded, self.tag_size)
        cdef bytes tag = padded[:self.tag_size]
        cdef Puzzle puzzle = self.puzzles.get(tag)
        cdef Grid grid = self.grids.get(tag) if puzzle is None else puzzle.grid
        if grid is None or symbols.entries[n].id - FIRST_CODED >= <uint32_t>grid.parities:
            return 0
        if puzzle is None:
            if grid.parities > self.parity_room:
                return 0
            puzzle = self.puzzles[tag] = Puzzle(self.block, grid, tag)
            self.parity_room -= grid.parities
            self.horizon = max(self.horizon, grid.end)
        puzzle.store(symbols, n)
        return 0

    cdef bint peel(self) except -1:
        """Peel each rectangle, last to first, and say whether that recovered a source."""
        cdef int before = self.block.known_count
        cdef Puzzle puzzle
        for tag, puzzle in reversed(list(self.puzzles.items())):
            with nogil:
                puzzle.peel()
            if not puzzle.unknown_sources:
                self.parity_room += puzzle.grid.parities
                del self.puzzles[tag]
        return self.block.known_count > before
