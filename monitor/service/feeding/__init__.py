"""From a feed into the ledger."""
