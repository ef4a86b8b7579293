"""What every design says of itself. Nothing else asks which design it has been given."""

from monitor.designs.base.design import CountDesign, Design, Incremental, NullModel, PeriodCount

__all__ = ["CountDesign", "Design", "Incremental", "NullModel", "PeriodCount"]
