"""From an output folder to a trained stock model: what ``a2gnn train`` does."""
