"""Who is told, in which words, and getting it to them."""
