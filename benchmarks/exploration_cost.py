"""The CPU time of `explore`, against `fit --process-noise`. `python -m benchmarks.exploration_cost FILE...`

Both are whole commands with their default steps and one worker. Run it twice if the filters were not yet
compiled.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.markdown import number, table

_COMMAND = [sys.executable, "-c", "from fitting.terminal.process import command; command()"]


def cpu_seconds(*arguments: str) -> float:
    before = os.times()
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [*_COMMAND, *arguments, "--workers", "1", "--out", out], check=True, capture_output=True
        )
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    rows = []
    for file in parser.parse_args().files:
        exploring = cpu_seconds("explore", str(file))
        fitting = cpu_seconds("fit", str(file), "--process-noise")
        rows.append([file.name, *map(number, (exploring, fitting, exploring / fitting))])
    table(["Series", "`explore`, CPU s", "`fit --process-noise`, CPU s", "Ratio"], rows)


if __name__ == "__main__":
    main()
