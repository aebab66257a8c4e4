"""A sweep: how the error of a learned stencil falls with Δx, for two widths. `laden ui` then shows it."""

import shutil
import subprocess
import sys


def laden(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "laden", *arguments], check=True)


settings = ["data=accurate", "equation=sine_gordon", "callbacks=quick", "figures=[]", "sweep_name=widths"]
laden("train", "-m", *settings, "mesh.dx=0.5,0.25", "cell_width=2,4")
laden("report", "sweep=widths", "out=outputs/widths", "figures=[png]")
shutil.copy("outputs/widths/figures/mesh.dx.png", "sweep.png")
