"""The dashboard: one module for each page, or for a few that belong together."""

from monitor.web.pages import (
    assets,
    audit,
    data,
    downloads,
    families,
    look,
    overview,
    plan,
    sign_in,
    watch,
)

ROUTERS = [
    module.router
    for module in (overview, watch, look, families, data, audit, plan, downloads, sign_in, assets)
]
