"""The C(α) tests of §2 for any likelihood. It takes no formula, so it has no command.

`api` has the public tests. One that the user writes down goes through `user_model`. A fitted statsmodels model goes
through `inputs` to `fitted`, and is computed by `kernel.rows`.
"""
