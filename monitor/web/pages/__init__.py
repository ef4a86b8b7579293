"""The dashboard: one module for each page, or for a few that belong together."""

from monitor.web.pages import (
    assets,
    audit,
    cases,
    data,
    downloads,
    look,
    overview,
    plan,
    scan,
    sign_in,
    watch,
)
from monitor.web.pages.frame import public_router, router

MODULES = assets, audit, cases, data, downloads, look, overview, plan, scan, sign_in, watch
"""Importing each has put its pages on one of the routers."""
ROUTERS = router, public_router
