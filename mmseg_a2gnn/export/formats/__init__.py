"""One file for each format that ``a2gnn export`` writes."""
