"""The steps between a sample and a result: resampling, checks of assumptions, influence and power."""
