"""The docs' examples run, their links lead somewhere, and docstrings tell the truth.

The blocks of a page run in order, in one empty folder. `python` runs, `pycon` and `console` (with
`$ ` before each command) must also print what they show, `toml` must be valid settings and `json`
must parse. Of `sh`, only the names of streamproc's commands and flags are checked.

A comment on the line before a block changes what is done with it: `<!-- needs: service -->` runs
it, `sh` too, with `streamproc dev` up, and `<!-- not run -->` only checks its syntax.
"""

import ast
import doctest
import importlib
import json
import re
import shlex
import subprocess
import textwrap
import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import click
import pytest

from streamproc.cli import main
from streamproc.settings import Settings
from tests.cli.running import dev, environment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LESSONS = [ROOT / "docs" / name for name in ("tutorial.md", "recipes.md")]
"""These need servers, and tests/examples/test_lessons.py follows them."""
SHELLS = {"sh", "bash", "shell", "console"}
NOT_RUN, SERVICE = "not run", "needs: service"
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

FENCE = re.compile(
    r"(?:<!-- (?P<marker>[^>]*?) -->\s*?\n)?^(?P<indent> *)```(?P<language>\w*)\n"
    r"(?P<code>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    language: str
    code: str
    marker: str | None
    line: int


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            found["language"],
            textwrap.dedent(found["code"]),
            found["marker"],
            text.count("\n", 0, found.start("code")),
        )
        for found in FENCE.finditer(text)
    ]


def run_python(page, block, namespace):
    source = "\n" * block.line + block.code
    if block.marker == NOT_RUN:
        compile(source, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    else:
        exec(compile(source, page, "exec"), namespace)


def run_session(page, block, namespace):
    test = doctest.DocTestParser().get_doctest(block.code, namespace, page.name, page, block.line)
    if block.marker != NOT_RUN:
        assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
        namespace.update(test.globs)


def steps(block):
    """Each command of a shell block, and the output that a `console` block shows for it."""
    code = block.code.replace("\\\n", " ")
    if block.language != "console":
        return [(code, None)]
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE)


def run_shell(block, folder):
    for command, shown in steps(block):
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", command],
            cwd=folder,
            env=environment(folder),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0 or "Error:" in (shown or ""), f"{command}\n{done.stdout}"
        if shown is not None:
            same = doctest.OutputChecker().check_output(shown.strip(), done.stdout.strip(), FLAGS)
            assert same, f"{command}\n{done.stdout}"


def run_block(page, block, namespace, folder):
    if block.language == "python":
        run_python(page, block, namespace)
    elif block.language == "pycon":
        run_session(page, block, namespace)
    elif block.language == "toml":
        fields = tomllib.loads(block.code)
        if block.marker != NOT_RUN:
            Settings(**fields)
    elif block.marker == NOT_RUN:
        return
    elif block.language == "json":
        json.loads(block.code)
    elif block.language == "console" or (block.language in SHELLS and block.marker == SERVICE):
        run_shell(block, folder)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted({*PAGES} - {*LESSONS}), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, addresses = {"__name__": "__main__"}, None
    with ExitStack() as stack:
        for block in blocks(page):
            assert block.marker in (None, NOT_RUN, SERVICE), block.marker
            if block.marker == SERVICE:
                addresses = addresses or re.findall(
                    r"127\.0\.0\.1:\d+", stack.enter_context(dev(tmp_path)).output()
                )
                code = block.code.replace("localhost:9092", addresses[0])
                block = block._replace(code=code.replace("localhost:6066", addresses[1]))
            run_block(page, block, namespace, tmp_path)


@each_page
def test_every_command_and_flag_that_is_shown_exists(page):
    scripts = [s for block in blocks(page) if block.language in SHELLS for s, _ in steps(block)]
    pattern = r"(?:^|[|;&] *|bin/)streamproc +([^|;&<>#\n]*)"
    for line in re.findall(pattern, "\n".join(scripts), re.MULTILINE):
        name, *arguments = shlex.split(line)
        command = main if name.startswith("-") else main.get_command(None, name)
        assert command, line
        command.make_parser(click.Context(command)).parse_args(arguments)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            assert anchor in anchors(target), link


def test_the_readme_links_to_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for package in ("estimators", "streamproc")
        for path in sorted((ROOT / package).rglob("*.py"))
        if ">>> " in path.read_text(encoding="utf-8")
    ],
)
def test_the_docstrings_examples_hold(module):
    result = doctest.testmod(importlib.import_module(module), optionflags=FLAGS)
    assert result.attempted
    assert not result.failed
