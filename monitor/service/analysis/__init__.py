"""From the ledger to looks and signals."""
