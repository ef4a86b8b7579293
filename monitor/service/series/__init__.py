"""A watch's cases as a physician reads them: one by one, and in summary."""
