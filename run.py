"""Set up a virtual environment in this folder, and run the example, the tests, the hunt or the benchmarks in it.

python run.py example
python run.py test [arguments for pytest]
python run.py hunt [families and options; see --help]
python run.py benchmark [words in the names of jobs]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TASKS = {
    "example": (".venv-example", ".", ["examples/two_component.py"]),
    "test": (".venv", ".[dev]", ["-m", "pytest", "-n", "auto"]),
    "hunt": (".venv", ".[dev]", ["-m", "tests.hunt"]),
    "benchmark": (".venv", ".[dev]", ["tests/benchmarks/run.py"]),
}


def environment(folder: Path, requirement: str) -> Path:
    """Its Python. Packages are installed again only when setup.cfg has changed."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = folder / "installed.cfg", (ROOT / "setup.cfg").read_text()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {requirement} into {folder.name}", flush=True)
        venv.create(folder, with_pip=True)
        # In the default editable mode, a clone named sftwick would hide the package from a script beside it.
        install = ["install", "--quiet", "--config-settings", "editable_mode=compat", "--editable", requirement]
        if subprocess.run([python, "-m", "pip", *install], cwd=ROOT).returncode:
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_text(wanted)
    return python


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    name, requirement, command = TASKS[sys.argv[1]]
    sys.exit(subprocess.run([environment(ROOT / name, requirement), *command, *sys.argv[2:]], cwd=ROOT).returncode)
