"""Where the examples' figures go."""

from pathlib import Path
from typing import Any


def show_or_save(figure: Any, filename: str) -> None:
    """Show the figure in a window or a notebook; with no display, save it in the current folder."""
    import matplotlib.pyplot as plt

    if figure.canvas.required_interactive_framework or "inline" in plt.get_backend():
        plt.show()
    else:
        figure.savefig(filename, dpi=110)
        plt.close(figure)
        print(f"The figure is in {Path(filename).resolve()}")
