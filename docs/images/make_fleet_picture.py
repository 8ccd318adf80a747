"""Make fleet.png from the demo: `python docs/images/make_fleet_picture.py`. Needs Chromium."""

import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.support.browser import launch_chromium

_PICTURE = Path(__file__).with_name("fleet.png")
_DEMO = [sys.executable, "-m", "agvbms_host", "fleet", "demo", "--port", "0", "--speed", "20"]


def main() -> None:
    """Run the demo, and photograph its page once a pack is hot and a vehicle has gone silent."""
    with subprocess.Popen(_DEMO, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert demo.stdout
            with sync_playwright() as playwright:
                browser = launch_chromium(playwright)
                page = browser.new_page(viewport={"width": 1280, "height": 860})
                page.goto(demo.stdout.readline().strip())
                attention = page.locator("#attention", has_text="Pack too hot")
                attention.filter(has_text="Silent").wait_for(timeout=600_000)
                page.screenshot(path=_PICTURE)
        finally:
            demo.terminate()
    print(f"Wrote {_PICTURE}")


if __name__ == "__main__":
    main()
