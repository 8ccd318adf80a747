"""Rendering a page that needs no network: one file, with its style and script inside."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2

import agvbms
from agvbms_host._format import clock, duration, one_line

_ASSETS = Path(__file__).with_name("assets")


def render_page(template: Path, script: str = "", **values: Any) -> str:
    """Fill `NAME.html.jinja`, which extends `base.html.jinja`. All of `values` stays text.

    `NAME.css`, if it lies beside the template, adds to the style that all pages share.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, _ASSETS]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(clock=clock, duration=duration, policy_hash=_policy_hash)
    environment.filters["one_line"] = lambda text: one_line(str(text))
    sheets = (_ASSETS / "page.css", template.with_suffix("").with_suffix(".css"))
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets if sheet.exists())
    return environment.get_template(template.name).render(
        values, version=agvbms.__version__, style=style, script=script
    )


def _policy_hash(text: str) -> str:
    """How a content security policy names the one script or style that it allows."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
