"""Systems of any size: like copies, parts with an index, and a symbolic number of spares."""
