"""Many geometries at once, resumably."""
