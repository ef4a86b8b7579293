"""Case reports by column: as the ledger stores them, and as analysis looks them up."""
