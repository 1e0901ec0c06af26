"""The package's types are true for a user's script."""

import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("typed_script.py")
MISUSES = ["G.A", "data.A", "(G * k).Numerator", "C.Kq", "plant.A = plant.B", "c2d(G, 'fast')", "feedback(G).A"]


def test_the_script_runs():
    assert runpy.run_path(str(SCRIPT))["tuned"].Kp.Value > 0


@pytest.mark.slow
def test_mypy_finds_the_misuses_and_nothing_else(monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.setenv("MYPYPATH", str(SCRIPT.parents[1]))
    lines = SCRIPT.read_text(encoding="utf-8").splitlines()
    Path("script.py").write_text("\n".join(lines + MISUSES), encoding="utf-8")
    report = mypy.run(["script.py", "--follow-imports=silent", "--ignore-missing-imports"])[0]
    faulty = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    assert faulty == set(range(len(lines) + 1, len(lines) + 1 + len(MISUSES))), report
