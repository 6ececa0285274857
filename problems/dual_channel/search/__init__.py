"""How the model is searched: its genes, their decoder and its moves."""
