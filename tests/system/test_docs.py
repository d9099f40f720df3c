"""The tutorial and the recipes do what they say, and the links between pages lead somewhere.

A block whose first line is a comment with a file's name is saved as that file. A block of `sh` is
run, and the lines of a block of `text` must be among the last one's output, in order. `…` stands
for any text.
"""

import os
import re
import subprocess
from contextlib import ExitStack

import pytest
from harness import ROOT, Cluster, Process, chh_binary, tool
from harness.process import DEADLINE


def assert_shown(expected, output):
    # The width of a table's columns depends on its other rows.
    lines = iter(" ".join(line.split()) for line in output.splitlines())
    for wanted in filter(str.strip, expected.splitlines()):
        pattern = ".*".join(map(re.escape, " ".join(wanted.split()).split("…")))
        assert any(re.fullmatch(pattern, line) for line in lines), f"no {wanted!r} in:\n{output}"


def follow(page, folder, first_blocks=None, **env):
    (folder / "bin").mkdir()
    (folder / "bin/chh").symlink_to(chh_binary())
    (folder / "helm").symlink_to(ROOT / "helm")
    env |= {"PATH": f"{folder}/bin:{os.environ['PATH']}", "COLUMNS": "100", "HOME": str(folder)}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    output, checked = "", 0
    with ExitStack() as background:
        for language, text in blocks[:first_blocks]:
            if name := re.match(r"# (\w+\.\w+)\n", text):
                (folder / name[1]).write_text(text)
            elif language == "text":
                assert_shown(text, output)
                checked += 1
            elif language == "sh":
                for line in re.findall(r"^(.*) &$", text, re.M):
                    command = ["bash", "-c", f"cd {folder} && exec {line}"]
                    background.enter_context(Process(command, folder / "background.log", env))
                script = re.sub(r"^.* &$", "", text, flags=re.M)
                if "helm install" in script:
                    script = script.replace("helm install", f"{tool('helm')} template")
                done = subprocess.run(
                    ["bash", "-euo", "pipefail", "-c", script],
                    cwd=folder,
                    env=env,
                    capture_output=True,
                    text=True,
                    timeout=DEADLINE,
                    check=False,
                )
                assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
                output = done.stdout
    assert checked >= (1 if first_blocks else 4)


def test_the_readmes_first_example(tmp_path):
    follow("README.md", tmp_path, first_blocks=2)


def test_the_tutorial(tmp_path):
    with Cluster(tmp_path / "kafka") as cluster:
        places = {"CHH_KAFKA__BROKERS": cluster.bootstrap, "CHH_HTTP__LISTEN": "127.0.0.1:0"}
        follow("docs/tutorial.md", tmp_path, **places)


def test_the_recipes(tmp_path):
    follow("docs/recipes.md", tmp_path)


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text(), flags=re.M | re.S)
    for path, fragment in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if fragment:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert fragment in anchors, f"{path}#{fragment}"
