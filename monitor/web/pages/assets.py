"""The dashboard's few static files."""

from importlib.resources import files

from fastapi import HTTPException, Response

from monitor.reporting.rendering import STYLE
from monitor.web.pages.frame import public_router


def _read(name: str) -> str:
    return files("monitor.web").joinpath(f"static/{name}").read_text(encoding="utf-8")


_ASSETS = {
    "dashboard.css": (STYLE + _read("dashboard.css"), "text/css"),
    "copy.js": (_read("copy.js"), "text/javascript"),
    "icon.svg": (_read("icon.svg"), "image/svg+xml"),
}


@public_router.get("/asset")
def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404, "There is no such file.")
    text, kind = _ASSETS[name]
    return Response(text, media_type=kind, headers={"Cache-Control": "max-age=300"})
