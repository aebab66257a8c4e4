"""Redraw the pictures of the manual and the examples, each by the snippet or the command beside it.

All of them take about half an hour on two cores, most of it for the calibration. The dashboard needs
Chromium.
"""

import argparse
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"

# The longest wait for the dashboard to show its runs, in seconds.
DASHBOARD_SECONDS = 120

# Each function draws in an empty folder, and returns the file that it has drawn there.
Drawing = Callable[[Path], Path]


def python(folder: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def by_example(name: str, folder: Path) -> Path:
    python(folder, str(ROOT / "examples" / f"{name}.py"))
    return folder / f"{name}.png"


def by_snippet(page: str, name: str, folder: Path) -> Path:
    """Run the page's block of Python that saves this picture."""
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (snippet,) = [block for block in blocks if f'"{name}.png"' in block]
    python(folder, "-c", snippet)
    return folder / f"{name}.png"


def ablation(folder: Path) -> Path:
    python(folder, "-m", "laden", "train", "sweep=ablation", "hydra.sweep.dir=sweep")
    python(folder, "-m", "laden", "report", "sweep=sweep", "out=report", "figures=[png]")
    return folder / "report" / "figures" / "curves.png"


def calibration(folder: Path) -> Path:
    python(folder, "-m", "benchmarks.cases.calibration", "--figure", "calibration.png")
    return folder / "calibration.png"


def dashboard(folder: Path) -> Path:
    """Run two sweeps, and photograph the dashboard with the later one unfolded."""
    from selenium import webdriver
    from selenium.webdriver.support.ui import WebDriverWait

    # The later sweep has a best setting, whereas the first ends in a tie.
    for sweep in (
        "equation=sine_gordon,phi4",
        "data=accurate equation=sine_gordon cell_width=2 mesh.dx=0.25,0.5",
    ):
        settings = [*sweep.split(), "seed=0,1", "callbacks=quick", "figures=[]"]
        python(folder, "-m", "laden", "train", "-m", *settings)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    options = webdriver.ChromeOptions()
    for flag in ("--headless=new", "--window-size=1700,900", "--disable-background-networking"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_argument("--disable-dev-shm-usage")
    if os.geteuid() == 0:  # Chromium refuses to start its sandbox as root
        options.add_argument("--no-sandbox")
    options.binary_location = shutil.which("chromium") or ""
    service = webdriver.ChromeService(shutil.which("chromedriver"))

    command = [sys.executable, "-m", "laden", "ui", f"port={port}", "browser=false"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            with webdriver.Chrome(options, service) as browser:
                browser.get(address)
                wait = WebDriverWait(browser, DASHBOARD_SECONDS)
                unfolding = ("css selector", "[role=gridcell] button[data-component-id*=runname]")
                wait.until(lambda _: browser.find_elements(*unfolding))[0].click()
                wait.until(lambda _: "★ best" in browser.page_source)
                browser.save_screenshot(str(folder / "dashboard.png"))
        finally:
            server.send_signal(signal.SIGTERM)
    return folder / "dashboard.png"


def drawings() -> dict[Path, Drawing]:
    """Return how each picture is drawn. architecture.svg is written by hand, and is its own source."""
    pictures: dict[Path, Drawing] = {
        IMAGES / "verdict.png": partial(by_snippet, "README.md", "verdict"),
        IMAGES / "instrument.png": partial(by_snippet, "docs/measured.md", "instrument"),
        IMAGES / "sweep_ablation.png": ablation,
        IMAGES / "dashboard.png": dashboard,
        IMAGES / "calibration.png": calibration,
    }
    for example in sorted((ROOT / "examples").glob("*.py")):
        pictures[example.with_suffix(".png")] = partial(by_example, example.stem)
    return pictures


def main() -> None:
    pictures = {path.stem: (path, draw) for path, draw in drawings().items()}
    parser = argparse.ArgumentParser("scripts/pictures", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(pictures)}; default: all"
    )
    names = parser.parse_args().names or list(pictures)
    if unknown := set(names) - set(pictures):
        parser.error(f"there is no picture {min(unknown)}; use any of {', '.join(pictures)}")

    os.environ.pop("MLFLOW_TRACKING_URI", None)  # these runs stay out of the user's store
    for name in names:
        path, draw = pictures[name]
        with tempfile.TemporaryDirectory() as folder:
            draft = path.with_suffix(".draft")
            shutil.copyfile(draw(Path(folder)), draft)
            draft.replace(path)
        print(path.relative_to(ROOT), flush=True)


if __name__ == "__main__":
    main()
