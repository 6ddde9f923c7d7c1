"""Fixtures that open local files in a real browser. Tests that use them are marked `browser`."""

import shutil

import pytest

# Without these, Chromium calls home as it starts.
_OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="session")
def chromium():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium")
    assert program, "these tests need chromium on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_OFFLINE.split())
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """`visit(path, width)` gives Playwright's page, and a list that collects its complaints.

    Those are console errors, uncaught exceptions, and requests that fail. The browser is offline,
    so a page that needs the network complains too.
    """
    context = chromium.new_context(offline=True)

    def opened(path, width=1280, height=800):
        page, complaints = context.new_page(), []
        page.set_viewport_size({"width": width, "height": height})
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("requestfailed", lambda request: complaints.append(f"failed: {request.url[:200]}"))
        page.goto(path.resolve().as_uri())
        return page, complaints

    yield opened
    context.close()
