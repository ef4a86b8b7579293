"""The running process: its threads, timer and chores."""
