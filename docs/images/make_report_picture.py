"""Make report.png from the demo: `python docs/images/make_report_picture.py`. Needs Chromium."""

import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.support.browser import launch_chromium

_PICTURE = Path(__file__).with_name("report.png")
_WIDTH = 1200
_LAST_CHART = "Voltage"


def main() -> None:
    """Run the demo, and photograph the top of its report."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", "agvbms_host", "demo", "-o", folder], check=True)
        page = launch_chromium(playwright).new_page(
            viewport={"width": _WIDTH, "height": 2000}, device_scale_factor=1.25
        )
        page.goto(Path(folder, "report.html").as_uri())
        last = page.get_by_role("img", name=_LAST_CHART, exact=True).bounding_box()
        assert last is not None
        height = last["y"] + last["height"] + 6
        page.screenshot(path=_PICTURE, clip={"x": 0, "y": 0, "width": _WIDTH, "height": height})
    print(f"Wrote {_PICTURE}")


if __name__ == "__main__":
    main()
