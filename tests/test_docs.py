"""The manual's snippets run, its links lead somewhere, and it names all that is public.

A `python` or `sh` fence is run; what needs a radio, a screen, root or minutes has another fence.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.cli import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RADIO_COMMAND = re.compile(r"fddcsi (station|user|calibrate|selftest)\b(?!.*--radio simulated)")

RUNNER = """
import subprocess

for language, code in {fences!r}:
    if language == "python":
        exec(code)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


def runnable_fences(page):
    return [fence for fence in FENCE.findall(page.read_text()) if fence[0] in ("python", "sh")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", filter(runnable_fences, PAGES), ids=name_of)
def test_the_snippets_run(page, tmp_path):
    fences = []
    for language, code in runnable_fences(page):
        assert not RADIO_COMMAND.search(code), "this would open a radio"
        code = re.sub(r"^\./run (test|docs).*\n", "", code, flags=re.MULTILINE)  # CI runs them
        code = code.replace("./run demo", "fddcsi simulate").replace("./run exec ", "")
        fences.append((language, code))
    for folder in ("examples", "benchmarks"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    result = subprocess.run(
        [sys.executable, "-c", RUNNER.format(fences=fences)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=1200,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_cannot_run_here_at_least_parse(page):
    parser = build_parser()
    for language, code in FENCE.findall(page.read_text()):
        lines = code.replace("\\\n", " ").splitlines() if language == "console" else []
        for line in lines:
            if match := re.match(r"\S*\$ (?:\./run exec )?fddcsi ([^>|&]*)", line):
                assert parser.parse_args(shlex.split(match[1], comments=True)).run


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", FENCE.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target


def test_every_public_name_and_every_page_is_listed():
    reference = (ROOT / "docs/api.md").read_text() + (ROOT / "docs/blocks.md").read_text()
    assert [name for name in fddcsi.__all__ if f"`{name}`" not in reference] == []
    index = (ROOT / "docs/index.md").read_text()
    unlisted = [name_of(page) for page in PAGES[1:] if f"]({name_of(page)})" not in index]
    assert unlisted == ["index.md"]
