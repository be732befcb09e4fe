import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from support import TOWN, record, succeeds, write_scene

BROWSER = os.environ.get("RISKBEAM_BROWSER") or shutil.which("chromium")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.skipif(not BROWSER, reason="needs chromium on the PATH, or in RISKBEAM_BROWSER")
def test_a_browser_shows_the_verdict_and_figures_offline_and_users_text_as_text(town, tmp_path):
    name = MARKUP.replace("<", "&lt;")
    write_scene(tmp_path / "town.xml", [*TOWN[:3], (name, TOWN[3][1])])
    succeeds("run", town, "--out", "out", "--set", "risk.target=0.01")
    assert not record("out/certificate.json")["certified"]
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=quiet)
        page, asked = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto((tmp_path / "out/report.html").as_uri())
            assert page.inner_text("#verdict").startswith("Not certified: the lowest bound")
            drawn = page.evaluate("[...document.images].map(i => [i.id, i.naturalWidth > 500])")
            names = (
                "worst_places",
                "site",
                "violin",
                "tail",
                "beam",
                "loss",
                "upper_bound",
                "bound_against_n",
            )
            assert drawn == [[name, True] for name in names]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert MARKUP in page.inner_text("main")
        browser.close()
    assert all(url.startswith(("file:", "data:")) for url in asked)
