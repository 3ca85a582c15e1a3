"""Drives the dashboard in headless Chromium. tests/program/dashboard.rs starts the daemons."""

import os
import shutil
import signal
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

program, bare, http, manager, pid, router, content = sys.argv[1:]
expect.set_options(timeout=60_000)


def operator(*arguments):
    subprocess.run([program, *arguments, "--manager", manager], check=True, capture_output=True)


def tab_to(page, text):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent").startswith(text):
            return
    raise AssertionError(f"the keyboard cannot reach {text}")


def is_inert(page):
    assert page.title() != "hit"
    expect(page.locator("main img, main script")).to_have_count(0)


with sync_playwright() as playwright:
    chromium = shutil.which("chromium")
    assert chromium, "this test needs chromium on PATH"
    page = playwright.chromium.launch(executable_path=chromium).new_page()
    faults, requests = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: requests.append(request.url))

    page.goto(f"http://{bare}/")
    expect(page.locator("#network")).to_contain_text("There are no routers yet")
    page.goto(f"http://{http}/router?name=O")
    expect(page.locator("#trouble")).to_contain_text('did you mean "o"')

    # The view and the focus outlast an update.
    page.goto(f"http://{http}/")
    expect(page.locator("#progress")).to_contain_text("No epoch has run yet")
    page.locator("#map").focus()
    whole = page.locator("#map").get_attribute("viewBox")
    page.keyboard.press("+")
    zoomed = page.locator("#map").get_attribute("viewBox")
    assert zoomed != whole
    operator("recompute")
    operator("pin", content, "--router", router)
    expect(page.locator("#figures")).to_contain_text("1 of 1")
    expect(page.locator("#actions")).to_contain_text(router)
    expect(page.locator(".series.predicted circle")).to_have_count(1)
    expect(page.locator("#map .in-sync")).to_have_count(1)
    expect(page.locator("#map")).to_have_attribute("viewBox", zoomed)
    expect(page.locator("#map")).to_be_focused()
    is_inert(page)

    tab_to(page, router)
    page.keyboard.press("Enter")
    expect(page.locator("h1 bdi")).to_have_text(router)
    is_inert(page)
    page.wait_for_load_state()
    tab_to(page, content)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(content)
    expect(page.locator("#search")).to_have_value(content)
    expect(page.locator("#holders tbody tr")).to_have_text(f"{router}714yes")
    is_inert(page)

    page.goto(f"http://{http}/routers")
    expect(page.locator("#list tbody a")).to_have_text(router)
    page.keyboard.press("/")
    page.keyboard.type("SCRIPT>")
    page.keyboard.press("Enter")
    expect(page.locator("#matches tbody a").first).to_have_text(content)
    is_inert(page)

    os.kill(int(pid), signal.SIGTERM)
    expect(page.locator("#lost")).to_contain_text("No news from the manager")
    assert not faults, faults
    assert all(url.startswith((f"http://{http}/", f"http://{bare}/")) for url in requests), requests
print("all is well")
