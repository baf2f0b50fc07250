"""Study files and shell scripts, written into the current folder."""

from pathlib import Path


def study(simulator="", top='outputs = ["y"]\nlevel = 2', directions="a = [0, 1]\nb = [1, 2]"):
    Path("s.toml").write_text(f"{top}\n[simulator]\n{simulator}\n[directions]\n{directions}")


def script(text):
    Path("sim.sh").write_text(text)
    return 'command = ["sh", "sim.sh", "{a}", "{b}"]'


PRODUCT = 'awk "BEGIN { printf \\"%.17g\\", $1 * $2 }"'
