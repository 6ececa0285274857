"""The supply chain models, a folder each."""
