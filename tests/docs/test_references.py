import re
import subprocess
import sys

import click
import pytest

import sketchlib
from sketchlib.cli.main import cli
from tests.conftest import ROOT
from tests.docs.test_examples import PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_every_command_and_flag():
    text = (ROOT / "docs" / "commands.md").read_text()
    context = click.Context(cli)
    for name in cli.list_commands(context):
        assert f"## {name}\n" in text
        for parameter in cli.get_command(context, name).params:
            for flag in parameter.opts if isinstance(parameter, click.Option) else ():
                assert re.search(rf"{flag}(?![\w-])", text), (name, flag)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    methods = [name for name in vars(sketchlib.Table) if not name.startswith("_")]
    assert [
        name for name in sketchlib.__all__ + methods if not re.search(rf"\b{name}\b", text)
    ] == []


def test_reading_a_table_imports_no_spark():
    script = (
        "import sys, sketchlib; [getattr(sketchlib, name) for name in sketchlib.__all__];"
        "sketchlib.open_table('tests/golden/format-1/bottom-k').count('ALL');"
        "sys.exit('pyspark' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
