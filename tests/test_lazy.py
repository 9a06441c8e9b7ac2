import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import netfec
from netfec.schemes.table import SCHEMES, pack_scheme, scheme_class


@pytest.mark.parametrize("name", ["netfec", "netfec.codes", "netfec.files", "netfec.schemes"])
def test_a_program_gets_the_names_that_a_type_checker_sees(name):
    package = importlib.import_module(name)
    tree = ast.parse(Path(package.__file__).read_text())
    [checked] = [node.body for node in tree.body if isinstance(node, ast.If)]
    homes = {alias.name: node.module for node in checked for alias in node.names}
    assert sorted(homes) == sorted(package.__all__)
    assert set(homes) <= set(dir(package))
    for each, home in homes.items():
        assert getattr(package, each) is getattr(importlib.import_module(home), each)


@pytest.mark.parametrize("name", ["nothing", "__main__", "aio.client", ""])
def test_any_other_name_is_an_attribute_error(name):
    with pytest.raises(AttributeError, match="has no attribute"):
        netfec.__getattr__(name)


def test_subpackages_need_no_import_of_their_own():
    program = "import netfec; print(netfec.schemes.Mds.name, netfec.errors.GapError.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"mds GapError\n"


def test_the_table_calls_each_scheme_by_its_own_name():
    for number, kind in SCHEMES.items():
        assert (scheme_class(kind.name), pack_scheme(kind())[0]) == (kind, number)
