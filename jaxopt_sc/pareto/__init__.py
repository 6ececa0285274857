"""Fronts, scalarisation and indicators for several objectives."""
