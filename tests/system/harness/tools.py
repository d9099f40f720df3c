"""Where the programs under test, and those that test them, are."""

import functools
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


@functools.cache
def tool(name: str) -> Path:
    """The path of a pinned tool, which `scripts/tools` installs if it is absent."""
    command = [str(ROOT / "scripts/tools"), name]
    return Path(subprocess.check_output(command, text=True).strip())


def chh_binary() -> Path:
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    binary = Path(os.environ.get("CHH_BIN", target / "debug/chh")).resolve()
    if not binary.is_file():
        raise FileNotFoundError(f"{binary} is missing: run `cargo build`, or set CHH_BIN")
    return binary
