"""Configs and count rows for tests of families, screens and negative controls."""

MAXSPRT = {"type": "maxsprt", "horizon": 50, "spending": {"type": "power", "rho": 1}}
E_VALUE = {"type": "bayes", "normalised": True}


def entry(events, method=MAXSPRT, **changes):
    """A key under `watches:` for the product "vax". None removes a key."""
    settings = {"product": "vax", "events": events, "feed": "weekly", "design": "expected"}
    settings |= {"methods": {"primary": method}, "family": "all"} | changes
    return {key: value for key, value in settings.items() if value is not None}


def family(capacity, kind="family-wise", **changes):
    return {"all": {"type": kind, "capacity": capacity, **changes}}


def rows(period, expected=5.0, product="vax", **cases):
    return [
        {"period": period, "product": product, "event": event, "cases": count, "expected": expected}
        for event, count in cases.items()
    ]


def feed(site, *batches):
    """Drop each list of rows as the next file, and run once."""
    for batch in batches:
        site.drop(f"{len(list((site.folder / 'inbox').iterdir())):03}.csv", batch)
    return site.once()


def standings(site):
    return {watch["watch"]: watch["standing"] for watch in site.json("status")["watches"]}


def signalled(site):
    return [(alert["event"], alert["look"]) for alert in site.alerts("signal.raised")]
