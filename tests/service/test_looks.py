from tests.support.h1n1 import WEEKS
from tests.support.site import eventually, push


def test_smoke(site):
    site.drop("a.csv", WEEKS[:10])
    site.once()
    with site.serve() as client:
        assert push(client, WEEKS[10:]).json() == {"new": 14, "revised": 0, "unchanged": 0}
        eventually(lambda: client.get("/api/signals").json())
        for p in "/api/watches", "/api/looks?watch=h1n1", "/api/feeds", "/healthz", "/openapi.json":
            assert client.get(p).status_code == 200
    assert site.json("verify")["looks"] == 24
    site.cli("void", 1, "--why", "x")
    site.once()
    assert site.json("verify")["looks"] == 38
    site.cli("status")
