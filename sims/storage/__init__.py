"""Results on disk, and writing files safely."""
