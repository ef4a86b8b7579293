"""What reviewers have decided."""
