import json

from tests.support.h1n1 import WEEKS
from tests.support.site import PUSH_TOKEN, as_csv, eventually, push, watch


def test_the_routes_give_what_the_commands_print(site):
    site.drop("1.csv", WEEKS)
    site.once()
    with site.serve() as client:
        assert client.get("/api/watches").json() == site.json("status")["watches"]
        assert client.get("/api/looks?watch=h1n1").json() == site.looks("h1n1")
        (signal,) = client.get("/api/signals").json()
        assert signal.items() >= site.looks()[17].items()
        assert client.get("/api/looks?watch=nothing").status_code == 404
        assert "/api/feeds/{feed}/records" in client.get("/openapi.json").json()["paths"]


def test_following_the_links_gives_every_look_once(site):
    site.configure(watches={"w": watch(product=None, products=["H1N1 vaccine"])})
    site.drop("1.csv", WEEKS)
    site.once()
    with site.serve() as client:
        params = {"watch": "w/H1N1 vaccine/neurological symptoms", "limit": 10}
        pages = [client.get("/api/looks", params=params)]
        while "next" in pages[-1].links:
            pages.append(client.get(pages[-1].links["next"]["url"]))
    assert [page.headers["X-Total-Count"] for page in pages] == ["24"] * 3
    assert [look for page in pages for look in page.json()] == site.looks()


def test_json_json_lines_and_csv_are_the_same_rows(site):
    lines = "\n".join(json.dumps(week) for week in WEEKS[:3])
    with site.serve() as client:
        replies = [push(client, WEEKS[:2]).json()]
        for body, kind in (lines, "application/x-ndjson"), (as_csv(WEEKS[:4]), "text/csv"):
            headers = {"Authorization": f"Bearer {PUSH_TOKEN}", "Content-Type": kind}
            reply = client.post("/api/feeds/clinics/records", content=body, headers=headers)
            replies.append(reply.json())
        replies.append(push(client, [WEEKS[0] | {"cases": 2}]).json())
        eventually(lambda: len(site.looks()) == 5)
    counts = [(reply["new"], reply["revised"], reply["unchanged"]) for reply in replies]
    assert counts == [(2, 0, 0), (1, 0, 2), (1, 0, 3), (0, 1, 0)]
