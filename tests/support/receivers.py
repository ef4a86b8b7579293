"""Settings of notifiers that point at the local servers, and what those servers were sent."""

from tests.support import h1n1


def webhook(server, **more):
    return {"type": "webhook", "url": server.url, **more}


def email(server, **more):
    addresses = {"from": "monitor@example.org", "to": ["safety@example.org"]}
    return {"type": "email", **server.settings, **addresses, **more}


def received(server, kind):
    """The data of each webhook of one type, repeats included."""
    bodies = [request.json() for request in list(server.requests)]
    return [body["data"] for body in bodies if body["type"] == kind]


def alarming(*products):
    """Rows on which a watch of each product signals at its first look."""
    return [h1n1.row(1, 30, 8, product=product) for product in products or [h1n1.PRODUCT]]
