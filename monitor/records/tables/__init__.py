"""Tables of counts, exposure or case reports, from any kind of file."""
