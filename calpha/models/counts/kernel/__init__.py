"""The fits and scores for counts. Start with `poisson`, which is the paper's example."""
