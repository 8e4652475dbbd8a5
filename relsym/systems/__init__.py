"""Systems without repair: coherent structures, standby, mixtures, and the ways to improve them."""
