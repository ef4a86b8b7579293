"""The base classes of designs, which declare the facts that other code asks of a design."""

from monitor.designs.base.design import CountDesign, Design, Incremental, NullModel, PeriodCount

__all__ = ["CountDesign", "Design", "Incremental", "NullModel", "PeriodCount"]
