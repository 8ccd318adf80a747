"""The manual's links lead somewhere, and its command lines use options that exist."""

import re
import shlex
from itertools import takewhile
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from agvbms_host._cli.subcommands import find_subcommands

README = Path(__file__).parents[1] / "README.md"
GUIDES = sorted((README.parent / "docs").rglob("*.md"))
PAGES = [README, README.parent / "fixtures" / "README.md", *GUIDES]
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: str(page.relative_to(README.parent))
)


def tokens(page):
    for block in MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8")):
        yield block
        yield from block.children or ()


def links(page):
    for token in tokens(page):
        address = token.attrGet("href") or token.attrGet("src")
        if address and "://" not in address:
            name, _, anchor = address.partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    found = list(tokens(page))
    titles = (found[k + 1].content for k, token in enumerate(found) if token.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def command_lines(page):
    for token in tokens(page):
        if token.type == "code_block" or token.info == "sh":
            for line in token.content.replace("\\\n", " ").splitlines():
                if start := re.match(r"\s*(?:\w+=\S+ +)*agvbms +([^|;&]*)", line):
                    yield shlex.split(start[1], comments=True)


@each_page
def test_links_lead_to_files_and_headings(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_links_lead_from_the_readme_to_every_page():
    reached, waiting = set(), [README]
    while waiting:
        found = {target for target, _ in links(waiting.pop())} & set(GUIDES)
        waiting += found - reached
        reached |= found
    assert set(GUIDES) - reached == set()


def test_every_command_is_shown_in_use():
    shown = {words[0] for page in PAGES for words in command_lines(page)}
    assert find_subcommands().keys() - shown == set()


@each_page
def test_command_lines_use_options_that_exist(page, cli):
    for words in command_lines(page):
        helped = cli(words[0], "--help")
        if "\nCommands:" in helped.stdout:
            helped = cli(*words[:2], "--help")
        assert helped.exit_code == 0, words
        ours = takewhile(lambda word: word != "--ros-args", words)  # the rest goes to ROS
        options = {word.partition("=")[0] for word in ours if re.match(r"--?[a-z]", word)}
        assert options - set(re.findall(r"--?[a-z][\w-]*", helped.stdout)) == set(), words
