"""Every pair of a product and an event at once: reports in, scores out. No store and no clock.

naming -> incidence -> margins -> totals -> sequence -> tallies -> scores -> triage -> result
"""
