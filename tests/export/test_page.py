"""The profiler, in a browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_sliders_give_the_librarys_values(fitted, check, tmp_path):
    model, trouble, requests = fitted("mixed"), [], []
    model.export(path := tmp_path / "wear.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 380, "height": 700})
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator(".control label").all_text_contents() == list(model.domain.names)

        rate, angle, _, level = (page.locator(f"#input-{column}") for column in range(4))
        rate.fill("50")
        angle.press("Home")
        angle.press("ArrowRight")
        level.press("End")
        page.locator("#input-2").select_option("<b>")
        found = [float(each.get_attribute("data-exact")) for each in page.locator("output").all()]
        check(model, np.array([[0.0316228, 3.6, 1, 5]]), found)
        assert float(page.locator("output").first.text_content()) == pytest.approx(found[0], 1e-5)
        low, high = model.interval([[0.0316228, 3.6, 1, 5]])
        words = page.locator("section p").first.text_content().replace(". ", " ").split()
        assert [float(words[2]), float(words[4])] == pytest.approx([low[0, 0], high[0, 0]], 1e-3)

        angle.fill("90")
        assert (
            page.get_by_role("status").first.text_content() == "This point is outside the domain."
        )
        page.wait_for_selector("svg rect.outside")
        assert page.locator("svg").count() == 2 * 4 + 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 380

        page.set_content(model.profiler()._repr_html_())
        assert page.frame_locator("iframe").locator("output").first.text_content()
        browser.close()
    assert trouble == [] and [url for url in requests if url[:5] != "data:"] == [path.as_uri()]
