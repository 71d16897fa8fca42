"""Runs the manual. A page's fenced blocks run in order, in one empty folder, each by its language:

    bash        `sensor-scheduler` and `python` lines run. Make targets, benchmarks, launch files and nodes must exist.
    python      runs.
    yaml, json  must parse, as a scenario, model or budget if it is one. A first line `# name.yaml` saves it.

`<!-- not run: reason -->` on the line above a fence has it only parsed.
"""

import glob
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sensor_scheduler.cli.main import COMMANDS, parse_arguments
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.problem.scenario import parse_scenario
from sensor_scheduler.problem.system import parse_system
from support.recordings import command

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.exists()]
FENCE = re.compile(r"^( *<!-- not run: [^\n]+ -->\n+)?( *)```(\w*)\n(.*?)^ *```$", re.M | re.S)
LIMITS = {"per_step", "select", "energy", "battery", "active", "min_on", "max_off", "H"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_a_pages_commands_and_examples_work(page, tmp_path, monkeypatch):
    for folder in ("sensor_scheduler/scenarios", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONSAFEPATH", "1")  # or the copied folder would pass for the package
    names = {"__name__": "__main__"}
    for excused, indent, language, text in FENCE.findall(page.read_text(encoding="utf-8")):
        text = re.sub(f"^{indent}", "", text, flags=re.M)
        assert language, f"a block has no language, so it is not tested:\n{text}"
        if language == "bash":
            for words in simple_commands(text):
                check_command(words, run=not excused)
        elif language == "python":
            code = compile(text, page.name, "exec")
            if not excused:
                exec(code, names)
        elif language in ("yaml", "json"):
            document = parse_text(text, page.name)
            if saved := re.match(r"# (\S+\.(yaml|json))\n", text):
                Path(saved[1]).write_text(text, encoding="utf-8")
            if not excused:
                check_document(document)


@each_page
def test_a_pages_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", target):
            path, _, anchor = target.partition("#")
            linked = page.parent / path if path else page
            assert linked.exists(), f"{page.name} links to {target}"
            assert not anchor or anchor in anchors(linked), f"{page.name} links to {target}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_manual_has_every_option_and_the_commands_page_no_other():
    def options(text):
        return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))

    real = {option for name in COMMANDS for option in options(command(name, "--help").out)}
    pages = [ROOT / "docs" / name for name in ("commands.md", "recordings.md", "calibration.md")]
    texts = [page.read_text(encoding="utf-8") for page in pages if page.exists()]
    assert real <= options("".join(texts)) and options(texts[0]) <= real | {"--version"}


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def simple_commands(script):
    """Yield the words of each command, without its variables and redirections."""
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars="&|;>")
        lexer.whitespace_split = True
        words = []
        for word in [*lexer, ";"]:
            if word in ("&&", "||", "|", ";", "&", ">", ">>"):
                if words:
                    yield words
                words = []
            elif words or not re.match(r"[A-Z_]+=", word):
                words.append(word)


def check_command(words, run):
    line = shlex.join(words)
    match [Path(words[0]).name.removesuffix("3"), *words[1:]]:
        case ["sensor-scheduler", *rest] | ["python", "-m", "sensor_scheduler", *rest]:
            if run and rest[:1] != ["demo"]:
                result = command(*(name for word in rest for name in sorted(glob.glob(word)) or [word]))
                assert result.status == 0, f"{line}\n{result.err}"
            else:
                assert parse_arguments(rest).command in COMMANDS
        case ["python", "-m", module, *_]:
            assert not module.startswith("benchmarks.") or (ROOT / f"{module.replace('.', '/')}.py").exists(), line
        case ["python", first, *rest] if run and not (ROOT / first).exists():
            subprocess.run([sys.executable, first, *rest], check=True, timeout=120)
        case ["make", *targets]:
            rules = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
            assert all(target in rules or "=" in target for target in targets), line
        case ["ros2", "launch", "sensor_scheduler", name, *arguments]:
            assert (ROOT / "launch" / name).exists(), line
            declared = "".join(path.read_text() for path in ROOT.glob("launch/*.py"))
            assert all(f'"{word.split(":=")[0]}"' in declared for word in arguments if ":=" in word), line
        case ["ros2", "run", "sensor_scheduler", name, *_]:
            assert (ROOT / "libexec" / name).exists(), line


def check_document(document):
    rules = document if isinstance(document, list) else [document]
    if isinstance(document, dict) and {"model", "budget"} <= document.keys():
        parse_scenario(document, Path())
    elif isinstance(document, dict) and ({"A", "robots"} & document.keys()):
        parse_system(document)
    elif isinstance(document, dict) and "budget" in document:
        parse_budget(document["budget"])
    # A sensor has `energy` too, and a step record has `active`.
    elif all(isinstance(rule, dict) and LIMITS & rule.keys() and not {"name", "step"} & rule.keys() for rule in rules):
        parse_budget(document)
