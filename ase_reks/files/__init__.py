"""Reading geometries, and writing results whole, with their provenance."""
