"""A small feed and notifier for aemonitor, to copy when writing your own."""
