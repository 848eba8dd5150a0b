"""From what users have (files, frames, formulas, arrays, fitted models) to checked arrays.

A column passes one way:

    readers     a file or frame becomes Cells: values as they are stored, under their names
    columns     cells become a typed column: numbers, levels or names, as the formula uses it
    selection   totals and incomplete rows are left out, and lags are taken
    matrices    typed columns become the model matrix

`inputs` takes a call through these steps, and each step adds what it guessed to the call's `remarks`.
"""
