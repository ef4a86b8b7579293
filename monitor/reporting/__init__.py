"""What reviewers read: a watch's details, the printable report, and spreadsheets."""
