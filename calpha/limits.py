"""The largest sizes that a call may ask for. Beyond one of them it is refused at once, by name."""

from calpha.errors import CalphaError

RESAMPLES = 1_000_000
WORKERS = 256
SIMULATIONS = 1_000_000
RANDOM_COEFFICIENTS = 20
LEVELS = 2000
COLUMNS = 5000  # of a model matrix, and so also its terms
CELLS = 10**9  # of a model matrix: 8 GB
BASIS_DEGREE = 100  # of poly() and the splines
TIME_EFFECTS = 5000
WRITTEN_OUT = 5_000_000  # observations that frequency weights stand for, where each needs its own row
MIXTURE_ROWS = 200_000
UNPACKED = 2 * 10**9  # bytes in a compressed file
SCORE_LENGTH = 2000  # of cone_test's score, and the parameters of a user's likelihood


def within_limit(what: str, size: float, limit: int, advice: str = "") -> None:
    if size > limit:
        message = f"{what} is {size:,.0f}, and the limit is {limit:,}"
        raise CalphaError(f"{message}; {advice}" if advice else message)
