"""`laden ui` in a real headless browser, on loopback."""

import os
import shutil
import signal

import pytest
from launching import QUICK, free_port, launch, stored_runs
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

pytestmark = pytest.mark.slow


@pytest.fixture
def browser():
    program, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless=new",
        "--window-size=1366,768",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_first_view_names_a_sweeps_best_setting_and_nests_its_runs(cli, browser):
    sweep = "data=accurate", "equation=sine_gordon", "cell_width=2", "mesh.duration=2", "mesh.dx=0.25,0.5"
    assert cli("train", "-m", *sweep, *QUICK).code == 0
    process = launch(
        "ui",
        f"port={free_port()}",
        "browser=false",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        address = process.stdout.readline().split()[-1]
        browser.get(address)

        def texts(selector):
            return " | ".join(
                browser.execute_script(
                    "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
                )
            )

        WebDriverWait(browser, 90).until(lambda _: "mesh.dx=0.25" in texts("[role=gridcell]"))
        assert "★ best" not in texts("[role=gridcell]")
        browser.find_element("css selector", "[role=gridcell] button[data-component-id*=runname]").click()
        WebDriverWait(browser, 30).until(lambda _: "★ best" in texts("[role=gridcell]"))
        for column in ("test error", "laden.best"):
            assert column in texts("[role=columnheader]")
        for run in stored_runs():
            assert run.info.run_name in texts("[role=gridcell]")
            assert run.data.tags["test error"] in texts("[role=gridcell]")
    finally:
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out, err) == (0, "", "")
