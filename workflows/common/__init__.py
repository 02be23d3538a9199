"""What the workflows share. Python finds it because it lies beside them."""
