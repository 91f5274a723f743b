"""Follow a page of the manual from top to bottom, as its reader would. CONTRIBUTING.md has the rules for a page."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("CONTRIBUTING.md"),
    ROOT / "paper/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Hydra needs `# @package` in the first line, so a study's file has its name in the second.
FILE_NAME = re.compile(r"(?:# @package .*\n)?(?:#|%|<!--) ([\w./-]+\.(?:py|yaml|R|tex|qmd|csv))(?:;.*| -->)?\n")
PICTURE = re.compile(r'!\[[^\]]*\]\((\S+) "([^"]+)"\)')  # its title is the file that the example writes


@dataclass
class Block:
    language: str
    code: str
    shown: str | None  # what the page says that it prints


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    following = [*found[1:], ("", "")]
    return [
        Block(language, code, text if kind == "text" else None)
        for (language, code), (kind, text) in zip(found, following, strict=False)
    ]


def pictures(page):
    """Each stored picture, and the file that an example on the page writes for it."""
    found = PICTURE.findall(page.read_text(encoding="utf-8"))
    return {page.parent / stored: Path(written) for stored, written in found}


def store_picture(written, stored):
    """A palette of 256 colours makes the file a third of the size."""
    with Image.open(written) as picture:
        picture.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(stored, optimize=True)


def missing_programs(page):
    needs = {"r": "Rscript", "latex": "pdflatex"}
    programs = {needs[block.language] for block in blocks(page) if block.language in needs}
    return sorted(program for program in programs if not shutil.which(program))


def follow(page, cli, capsys):
    """Save the page's files and run its examples in the working directory. Each must print what the page shows."""
    names = {"__name__": "__main__"}
    was_run = False
    for block in blocks(page):
        if block.language == "text":
            assert was_run, f"No example prints this:\n{block.code}"
        was_run = False
        if block.language in ("", "text", "pycon"):  # test_reference.py runs the docstrings' examples
            continue
        if named := FILE_NAME.match(block.code):
            save(Path(named[1]), block.code)
            continue
        assert block.language in ("python", "sh"), f"Name the file in its first line:\n{block.code}"
        if block.language == "python":
            printed = run_python(block, names, capsys)
        else:
            printed = "".join(run_command(line, cli) for line in block.code.replace("\\\n", " ").splitlines() if line)
        was_run = True
        if block.shown:
            assert_shows(block.shown, printed)


def save(path, code):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(code, encoding="utf-8")
    sys.modules.pop(path.stem, None)


def run_python(block, names, capsys):
    """A block shares its names with the earlier ones, and its tests are called. It may end in the error that is shown."""
    earlier = dict(names)
    try:
        exec(block.code, names)
        for name, value in list(names.items()):
            if name.startswith("test_") and value is not earlier.get(name):
                value()
    except Exception as error:
        if f"{type(error).__name__}: " not in (block.shown or ""):
            raise
        print(f"{type(error).__name__}: {error}")
    return "".join(capsys.readouterr())


def run_command(line, cli):
    program, *words = shlex.split(line, comments=True)
    comment = line.partition(" # ")[2]
    expected = int(exits[1]) if (exits := re.search(r"exits with (\d)", comment)) else 0
    if program == "source":
        assert words == [".venv/bin/activate"]
        return ""
    if program == "cd":
        os.chdir(*words)
        return ""
    if program == "make":  # the tests are themselves run by it
        subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        return ""
    if program != "simstudy":
        return run_program(line, expected)
    if "hydra/launcher=ray" in words and not find_spec("ray"):
        assert "needs the extra" in cli(*words)[2]
        return ""
    if words[0] == "paper" and (launcher := [word for word in words if word.startswith("hydra")]):
        assert cli("run", *launcher, "--cfg")[0] == 0
        words = [word for word in words if word not in launcher]
    status, out, err = cli(*scaled_down(words, is_long=bool(re.search("minutes|hours", comment))))
    assert status == expected, f"{line}\n{out}\n{err}"
    return out + err


def run_program(line, expected):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(line, shell=True, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == expected, f"{line}\n{done.stdout}\n{done.stderr}"
    return done.stdout + done.stderr


def scaled_down(words, is_long):
    """A command that is said to take minutes or hours gets settings that make it quick. Nothing goes to Slurm or Ray."""
    text = " ".join(words)
    if words[0] == "paper":
        quick = ["replicates=1"] if re.search("--(recompute|full)", text) else []
        return [*words, *quick, *([] if "--only" in words else ["--only", "figure1"])]
    if re.search("slurm|=ray", text):
        return [*words, "--cfg"]
    if not is_long:
        return words
    if words[0] == "solve":
        return [*words, "--precision", "0.3"]
    if words[0] == "stress":
        return [*words, "--max-fits", "200"]
    small = [] if "scenario.n" in text or "cells=" in text else ["scenario.n=200"]
    return [*words, *small, "replicates=2"]


def assert_shows(shown, printed):
    """The lines are printed in this order. Others may lie between them, and `...` stands for any text."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() in ("", "..."):
            continue
        pattern = ".*".join(map(re.escape, line.strip().split("...")))
        is_printed = any(re.fullmatch(pattern, other.strip()) for other in remaining)
        assert is_printed, f"The page shows\n{line}\nbut its example prints\n{printed}"
