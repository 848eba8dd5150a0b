"""What every model needs to be simulated: the laws of heterogeneity and errors, and a fitted null. Arrays only."""
