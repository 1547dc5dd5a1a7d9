"""Every event that the package can emit is known to the report, and is in the manual's table."""

import ast
import re
from pathlib import Path

from snes_aa_theta._core.mixing.depth import LIMITS
from snes_aa_theta._core.mixing.filters import FILTERS
from snes_aa_theta._core.record import Cause
from snes_aa_theta._report.events import KNOWN, RETIRED

ROOT = Path(__file__).parents[2]
# A statement that passes a name on as an event has one of these in it.
EMITS = re.compile(r"\bevents?\b|\bchange\b|\bnote\(|\b_forget\(|\bplain=|\bplain_step\(|_record\(")


def named_in_the_source():
    for path in (ROOT / "snes_aa_theta").rglob("*.py"):
        if "_report" in path.parts or path.name == "aa_theta.py":  # these only read events
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            is_simple = isinstance(node, ast.Assign | ast.AugAssign | ast.Expr | ast.Return)
            if is_simple and EMITS.search(re.sub(r"'.*?'", "", text := ast.unparse(node))):
                yield from re.findall(r"(?<!')'([a-z_]+)'", text)


def test_report_knows_every_event():
    emitted = {*named_in_the_source(), *LIMITS, *FILTERS, *(cause.value for cause in Cause)}
    assert emitted == KNOWN - RETIRED


def test_table_has_every_event_once():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/events.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(cells))) == sorted(KNOWN)
