"""Your own file, through the command line: `python own_file.py [FILE]`. Without one it writes a table."""

import subprocess
import sys

import numpy as np

import laden

path = sys.argv[1] if len(sys.argv) > 1 else "string.csv"
if len(sys.argv) == 1:  # a string on an elastic bed, pinned at both ends
    t, x = np.meshgrid(np.arange(0, 30, 0.1), np.linspace(0, 600, 61), indexing="ij")
    k = np.pi / 600 * np.arange(1, 7)
    u = sum(np.sin(own * x) * np.cos(np.hypot(80 * own, 0.5) * t + n) / n for n, own in enumerate(k, 1))
    table = np.column_stack([t.ravel(), x.ravel(), u.ravel()])
    np.savetxt(path, table, delimiter=",", header="t (ms),x (mm),u (um)", comments="")

settings = ["data=file", f"data.path='{path}'", "hydra.run.dir=outputs/own_file"]
subprocess.run([sys.executable, "-m", "laden", "train", *settings], check=True)
laden.load("outputs/own_file").plot("verdict").savefig("own_file.png", dpi=130)
