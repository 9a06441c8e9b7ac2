import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "netfec"
# From the top down. The package's own __init__ gathers the library, so only the CLI may import it.
# Those of one rank know nothing of each other.
LAYERS = [
    "cli",
    "",
    "lab",
    "tunnel files",
    "aio",
    "line protocol.endpoint",
    "protocol.connection protocol.broadcast protocol.timers protocol.tracing",
    "protocol.session",
    "protocol.transfer",
    "protocol.congestion",
    "protocol.options protocol.stats",
    "protocol.wire",
    "schemes",
    "codes",
    "_native",
    "errors text lazy",
]
RANKS = {layer: rank for rank, layers in enumerate(LAYERS) for layer in layers.split(" ")}
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)
MODULES.remove(PACKAGE / "protocol/__init__.py")
SCHEMES = {"mds", "fountain", "half_packet", "lt", "delete_conquer", "distance", "quantized"}
SCHEMES |= {"rectangular", "jrc"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import hides its layer"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer_of(parts):
    """The layer of a name inside the package."""
    return next((name for name in (".".join(parts[:2]), ".".join(parts[:1])) if name in RANKS), "")


def home(path):
    return layer_of(path.relative_to(PACKAGE).with_suffix("").parts)


def within(*layers):
    return [path for path in MODULES if {home(path), home(path).partition(".")[0]} & set(layers)]


@pytest.mark.parametrize("layer", sorted(set(map(home, MODULES))))
def test_imports_point_only_downward(layer):
    used = {
        (path.name, layer_of(parts[1:]))
        for path in within(layer)
        for parts in imports(path)
        if parts[0] == "netfec"
    }
    assert [each for each in used if each[1] != layer and RANKS[each[1]] <= RANKS[layer]] == []


def test_every_module_is_in_a_layer():
    assert [path for path in MODULES if not home(path)] == []


def test_the_protocol_and_what_lies_under_it_have_no_sockets_no_clock_and_no_disk():
    pure = "protocol", "line", "schemes", "codes"
    used = {parts[0] for path in within(*pure) for parts in imports(path)}
    assert used & {"asyncio", "socket", "time", "datetime", "threading"} == set()
    assert used & {"tempfile", "io", "pathlib", "marshal", "shutil", "mmap"} == set()


def test_only_the_table_knows_the_schemes():
    knowing = {
        path.name
        for path in within("aio", "protocol", "files", "schemes")
        for parts in imports(path)
        if parts[:2] == ["netfec", "schemes"] and parts[2] in SCHEMES - {path.parent.name}
    }
    assert knowing == {"table.py", "__init__.py"}


def test_the_library_loads_nothing_of_the_command_line():
    program = (
        "import sys, netfec; print(*{'typer', 'rich', 'uvloop', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
