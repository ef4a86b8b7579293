"""The ledger of case reports, which no process holds whole.

`pages` and `erasures` are the record, which the audit trail covers. `spans`, `ids` and `arrivals`
index it, `ledger` reads and appends through them, and `histograms` keeps what has been counted.
"""
