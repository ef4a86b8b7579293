"""Feeds and their batches, and voiding one."""

from fastapi import HTTPException, Request, Response

from monitor.service.queries import status
from monitor.service.review import corrections
from monitor.service.review.reviewing import checked_reason
from monitor.store import batches
from monitor.web.access import Service
from monitor.web.pages.frame import Form, Name, Number, Pager, Reviewer, go_to, link, render, router

PAGE = 25


@router.get("/data")
def show_data(request: Request, runtime: Service, feed: Name = "", page: Number = 1) -> Response:
    pager = Pager(page, PAGE)
    with runtime.database.read() as connection:
        feeds = status.feed_states(runtime, connection)
        found, total = batches.page(connection, feed, PAGE, pager.offset)
    values = {"feeds": feeds, "batches": found, "total": total, "chosen": feed}
    return render(request, "data.html", pager=pager, **values)


@router.get("/batch")
def show_batch(request: Request, runtime: Service, number: Number, page: Number = 1) -> Response:
    with runtime.database.read() as connection:
        batch = batches.numbered(connection, [number]).get(number)
        if batch is None or batch.feed is None:
            raise HTTPException(404, f"There is no batch {number}.")
        voidable = number not in batches.voided_numbers(connection, batch.feed)
        aside = batches.rows_set_aside(connection, batch=number)
    pager = Pager(page, PAGE)
    values = {"batch": batch, "voidable": voidable, "aside": pager.of(aside)}
    return render(request, "batch.html", pager=pager, **values)


@router.post("/void")
def void(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    number = form.number("batch")
    corrections.void(runtime, number, visitor.name or "", checked_reason(form["why"]))
    return go_to(link("batch", number=number))
