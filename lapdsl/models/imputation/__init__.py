"""Models of data with gaps, fitted to several imputed copies."""
