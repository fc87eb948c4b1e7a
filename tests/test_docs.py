"""The manual's examples run, and its tables are the models' own."""

import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from jaxdvm.cli.summaries import quantity_rows
from jaxdvm.models._catalogue import BUILT_IN

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
DOCTESTED = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in ROOT.glob("jaxdvm/**/*.py")
    if ">>>" in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(code, names)
    plt.close("all")
    assert "dvm" in names


@pytest.mark.parametrize("module", DOCTESTED)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"seasonal-food-chain"}))
def test_parameter_tables_are_current(name):
    table = "\n".join(f"| {' | '.join(row)} |" for row in quantity_rows(BUILT_IN[name]())[1:])
    assert any(table in text for text in PAGES.values())


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert ((ROOT / page).parent / target).exists(), (page, target)
