"""Draw the README's pictures, by running its Python example."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).parent
PICTURES = "regimes.png", "fan.png"

if __name__ == "__main__":
    readme = (HERE.parents[1] / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    for name, number in zip(PICTURES, plt.get_fignums(), strict=True):
        plt.figure(number).savefig(HERE / name, dpi=100)
