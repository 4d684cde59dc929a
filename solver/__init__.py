"""Documents in, documents out: no database, web or queue. The public names are in `hourahead`."""
