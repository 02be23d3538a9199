"""SCF, Z-vector and gradient, for any sum of terms and any ensemble."""
