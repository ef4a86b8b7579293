"""Spontaneous reports against all other reports: hypergeometric under the null."""

from typing import Literal

from monitor.designs.base import Design


class Reports(Design):
    type: Literal["reports"] = "reports"

    unit = "reports of the event"
