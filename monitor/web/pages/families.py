"""Families, screens and negative controls, and the ranking of one key's pairs."""

from fastapi import HTTPException, Request, Response

from monitor.config import Config
from monitor.errors import quoted
from monitor.service.queries import family_status
from monitor.store import overview
from monitor.web.access import Service
from monitor.web.pages.frame import Name, Number, Pager, page_router, render

router = page_router()

PAGE = 50


def has_families(config: Config) -> bool:
    entries = config.entries.values()
    return bool(config.families or config.screens) or any(
        entry.settings.negative_controls for entry in entries
    )


@router.get("/families")
def show_families(request: Request, runtime: Service) -> Response:
    with runtime.database.read() as connection:
        report = family_status.report(runtime, connection)
    return render(request, "families.html", **report)


@router.get("/ranking")
def show_ranking(request: Request, runtime: Service, name: Name, page: Number = 1) -> Response:
    pager = Pager(page, PAGE)
    with runtime.database.read() as connection:
        ranked, total = family_status.ranking(connection, name, PAGE, pager.offset)
        ids = [row["analysis"] for row in ranked]
        rows = sorted(overview.of_analyses(connection, ids), key=lambda r: ids.index(r["analysis"]))
        watches = overview.with_last_looks(connection, rows)
    if not total and name not in runtime.config.entries:
        raise HTTPException(404, f"The config has no watch {quoted(name)}.")
    return render(request, "ranking.html", name=name, watches=watches, total=total, pager=pager)
