"""Four papers on reliability, derived with relsym and checked equation by equation."""
