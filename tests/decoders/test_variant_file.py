import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from polarsdr import Decoder
from polarsdr.decoders.plan import Table
from polarsdr.decoders.registry import variant
from polarsdr.decoders.variant_file import VariantFile
from tests.analysis.recorded import json_of, refusal
from tests.decoders.cases import SMALL
from tests.decoders.own_variants import own_registry, write_variant  # noqa: F401

pytestmark = pytest.mark.usefixtures("own_registry")


def test_the_registry_alone_knows_the_built_in_variants():
    script = "from polarsdr.decoders import registry; assert len(registry.variant_names()) == 15"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_listed_however_it_was_saved(tmp_path, capsys, encoding):
    digest = VariantFile.read(write_variant(tmp_path)).digest
    path = write_variant(tmp_path, encoding=encoding, newline="\r\n")
    (entry,) = json_of(capsys, "decoders", "near", "--variant-file", path)["decoders"]
    assert entry["summary"] == "Keeps paths within ±delta." and "delta" in entry["parameters"]
    assert VariantFile.read(path).digest == digest


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("delta=3):", "delta=3)", "line 9: SyntaxError"),
        ("import Rule", "import Rool", "line 3: ImportError"),
        ("return replace", "return replaze", "line 12: NameError"),
        ("return replace", "replace", "must return a Plan"),
        ("gate=gate", "gate=rules.gate_near_best", "Rule(function, value)"),
        ('@variant("near")', "", "no function under @variant"),
        ('@variant("near")', "@variant", "needs a name"),
        ('"near"', '"=near"', "needs a name"),
        ('"near"', '"_near"', "needs a name"),
        ('"near"', '"scl"', "named 'scl' already"),
        ('"near"', '"near", nodes="bit"', 'nodes must be a tuple, such as ("bit",)'),
        ('"near"', '"near", nodes=()', "nodes must be a tuple"),
        ('"near"', '"near", nodes=("bits",)', "line 8: ValueError: unknown nodes 'bits'"),
        ('"near"', '"near", arithmetic="min-sum"', "line 8: ValueError: unknown arithmetic"),
        ('"near"', '"near", node=("bit",)', "did you mean 'nodes'"),
        ("gate=gate", "gate=gate, table=[[0.0]]", "lambda frames: Table(entries)"),
        ("delta=3", "delta='far'", "needs one number or a tuple of them, not 'far'"),
        ("delta=3", "delta=3, ebn0=2", "'ebn0' is polarsdr's own"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, capsys, old, new, cause):
    path = write_variant(tmp_path, old, new)
    assert cause in refusal(capsys, "simulate", "--variant-file", path, "--decoder", "near")


@pytest.mark.parametrize("engine", ["lanes", "reference"])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [([0, 2], "0 to 1"), ([-1, 0], "0 to 1"), ([0, np.nan], "0 to 1"), ([0], "each")],
)
def test_a_tables_rows_must_lie_within_it(engine, rows, cause):
    @variant("tabled")
    def tabled(plan):
        """Has a faulty table."""
        return replace(plan, table=lambda frames: Table(np.zeros((2, SMALL.n)), rows))

    with pytest.raises(ValueError, match=cause):
        Decoder(SMALL, "tabled", engine=engine).decode(np.ones((2, SMALL.n)))


def test_a_table_function_must_return_a_table():
    @variant("bare")
    def bare(plan):
        """Returns the entries alone."""
        return replace(plan, table=lambda frames: np.zeros((1, SMALL.n)))

    with pytest.raises(TypeError, match="must return Table"):
        Decoder(SMALL, "bare").decode(np.ones(SMALL.n))


def test_a_built_in_rule_that_would_empty_the_list_never_reaches_the_kernel(tmp_path):
    VariantFile.read(write_variant(tmp_path)).load()
    assert Decoder(SMALL, "near", delta=0).engine == "lanes"
    with pytest.raises(ValueError, match="removed every path"):
        Decoder(SMALL, "near", delta=-1).decode(np.ones(SMALL.n))


def test_a_rule_that_numba_refuses_is_named_in_one_line(tmp_path, capsys):
    path = write_variant(tmp_path, "rules.gate_near_best", "lambda paths, step, delta: np.inf")
    words = ("simulate", "--variant-file", path, "--decoder", "near")
    last_line = refusal(capsys, *words).splitlines()[-1]
    assert "cannot compile the rule <lambda>" in last_line and "'np' is not defined" in last_line
