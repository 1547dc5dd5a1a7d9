"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import re
from dataclasses import fields

import pytest

import snes_aa_theta
from snes_aa_theta._core.options import OPTIONS

from .helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages_with("python")
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    assert "Warning" not in run("python", "example.py", cwd=tmp_path).stderr


@pages_with("sh")
def test_shell_examples(page, tmp_path):
    for folder in ("demos", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    assert run("bash", "-ec", "\n".join(blocks(page, "sh")), cwd=tmp_path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def option_rows():
    return [
        f"| `{o.name}` | {o.default} | {o.kind.allows} | {o.meaning} |" for o in OPTIONS.values()
    ]


def test_reference_is_complete():
    text = (ROOT / "docs/reference.md").read_text()
    assert [row for row in option_rows() if row not in text] == []
    for name in [*snes_aa_theta.__all__, *(field.name for field in fields(snes_aa_theta.Step))]:
        assert f"`{name}" in text
