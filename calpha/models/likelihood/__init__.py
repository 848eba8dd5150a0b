"""The C(α) tests of §2 for any likelihood that the user writes down. It takes no formula, so it is in no table."""
