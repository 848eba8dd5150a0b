"""From arrays to samples: what designs return, and tests take. Read it in this order:

builders    the six public functions, which check their arrays and keep them
built       a sample of such arrays, which makes its kernels when a test asks; and stacking such samples
panel, linear, counts, hazard
            each model's kernel for a batch, and how to tell that a data set needs the public test's own care
pieces      a batch that one kernel cannot hold, as when each data set has its own gaps
redrawn     the arrays of a resample, or of a draw from a fitted null
columns     a data set as the columns of a table
"""
