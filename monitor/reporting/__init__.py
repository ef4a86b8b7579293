"""What reviewers read: a watch's dossier, the printable report, and spreadsheets."""
