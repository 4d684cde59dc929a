"""Charts and tables of plans and simulations: as one offline file, and as parts of the console's pages."""
