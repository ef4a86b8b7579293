"""The running process: schedule, intake, analysis and delivery."""
