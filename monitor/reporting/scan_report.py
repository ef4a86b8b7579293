"""A scan as one HTML file whose tables sort."""

import base64
import hashlib
from importlib.resources import files

from markupsafe import Markup

from monitor.reporting.rendering import STYLE, environment
from monitor.scanning.result import Scan

MOST_ROWS = 5000  # in each table of the page

_SCRIPT = files("monitor.reporting").joinpath("templates/sorting.js").read_text(encoding="utf-8")


def as_html(scan: Scan) -> str:
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    return (
        environment()
        .get_template("scan.html")
        .render(
            scan=scan,
            scope=scan.scope(),
            MOST_ROWS=MOST_ROWS,
            style=Markup(STYLE),
            script=Markup(_SCRIPT),
            policy=f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
        )
    )
