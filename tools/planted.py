"""Plant statistical bugs in a copy of the checkout, one at a time, and report which test catches each.

    python tools/planted.py [WORD ...]

With words, only the bugs whose names hold one. It fails if a bug survives the whole suite.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
NOT_COPIED = (".git", ".venv*", ".*cache", "__pycache__", "site", "outputs", "earlier")
CHECKS_THIS_LIST = "tests/test_planted.py"  # which any planted bug fails, and so must not count


class Bug(NamedTuple):
    """``wrong`` takes the place of ``right`` in the ``file``. The tests in ``likely`` run first, to save time."""

    name: str
    file: str
    right: str
    wrong: str
    likely: str


BUGS = [
    Bug(
        "intervals between units too narrow",
        "calpha/inference/spread.py",
        "TAILS = (0.025, 0.975)",
        "TAILS = (0.1, 0.9)",
        "tests/calpha/result/test_results.py",
    ),
    Bug(
        "intervals from the score too narrow",
        "calpha/inference/spread.py",
        "np.array([0.975, 0.025])",
        "np.array([0.9, 0.1])",
        "tests/calpha/result/test_results.py",
    ),
    Bug(
        "the regression's permutation replaced by normal draws",
        "calpha/models/regression/kernel.py",
        "permuted(rng, size, ols_residuals(self.y, self.Q))",
        "rng.standard_normal((size, self.y.shape[1]))",
        "tests/calpha/models/test_size.py",
    ),
    Bug(
        "the location test's permutation replaced by normal draws",
        "calpha/models/location_scale/kernel.py",
        "permuted(rng, size, self.residuals)",
        "rng.standard_normal((size, self.y.shape[1]))",
        "tests/calpha/models/test_robust.py",
    ),
    Bug(
        "χ²(1) as the law of the counts' likelihood ratio",
        "calpha/models/counts/kernel/poisson.py",
        "Mixture([0.5, 0.5])",
        "ChiSquare(1)",
        "tests/calpha/models/test_likelihood_ratios.py",
    ),
    Bug(
        "the paper's cone for the law of the slopes' likelihood ratio",
        "calpha/core/sample.py",
        "self.limit.on_psd_cone().mixture()",
        "self.limit.mixture()",
        "tests/calpha/models/test_likelihood_ratios.py",
    ),
    Bug(
        "nuisance parameters left in the score's variance",
        "calpha/core/score.py",
        "J[:, xi, xi] - slope @ J[:, theta, xi]",
        "J[:, xi, xi]",
        "tests/calpha/models/hazard",
    ),
    Bug(
        "the units' variances not projected out of the panel's score",
        "calpha/models/panel/kernel/moments.py",
        "pair_covariance(AA_in_full) - 2 * AA_over_m",
        "pair_covariance(AA_in_full)",
        "tests/calpha/models/panel",
    ),
    Bug(
        "χ̄² weights in reverse order",
        "calpha/core/limit.py",
        "np.zeros((len(weights), free)), weights]",
        "np.zeros((len(weights), free)), weights[:, ::-1]]",
        "tests/calpha/core",
    ),
    Bug(
        "(y − λ)² − λ as the Poisson score",
        "calpha/models/counts/kernel/poisson.py",
        "excess -= self.y",
        "excess -= self.mean",
        "tests/calpha/models/counts",
    ),
    Bug(
        "a resampled p-value that leaves out the observed value",
        "calpha/inference/pvalues.py",
        "(beyond + 1) / (len(null) + 1)",
        "beyond / len(null)",
        "tests/calpha/inference",
    ),
    Bug(
        "ties decided by rounding",
        "calpha/core/sample.py",
        "TIE = 1e-9",
        "TIE = 0.0",
        "tests/sims/engine/test_summaries.py",
    ),
    Bug(
        "a simulated critical value one rank too low",
        "sims/engine/summaries.py",
        "from_top(critical_rank(n, level))",
        "from_top(critical_rank(n, level) + 1)",
        "tests/sims/engine/test_summaries.py",
    ),
    Bug(
        "a Monte Carlo error without the critical value's noise",
        "sims/engine/summaries.py",
        "swing / (2 * Z_95)",
        "0 * swing / (2 * Z_95)",
        "tests/sims/engine/test_summaries.py",
    ),
    Bug(
        "critical values from the draws that they judge",
        "sims/engine/plan.py",
        'self._values_of(self.recipe.plain), "null",',
        'self._values_of(self.recipe.plain), "cell",',
        "tests/sims/engine/test_engine.py",
    ),
    Bug(
        "a paired error that ignores the pairing",
        "sims/engine/summaries.py",
        "((errors(first_rejected) - errors(second_rejected)) ** 2).sum()",
        "(errors(first_rejected) ** 2 + errors(second_rejected) ** 2).sum()",
        "tests/sims/engine/test_summaries.py",
    ),
    Bug(
        "an RMSE with the error of its square",
        "sims/engine/estimates.py",
        "its_mcse / (2 * rmse) if rmse",
        "its_mcse if rmse",
        "tests/sims/test_estimators.py",
    ),
    Bug(
        "t errors whose variance is not 1",
        "calpha/simulation/laws.py",
        "rng.standard_t(degrees, shape) * np.sqrt((degrees - 2) / degrees)",
        "rng.standard_t(degrees, shape)",
        "tests/calpha/simulation",
    ),
]


def first_failure(copy: Path, *tests: str) -> str | None:
    """The name of the first of these tests that fails, with the copy's code in every process that they start."""
    command = [sys.executable, "-m", "pytest", "-q", "--exitfirst", "--tb=no", "-rf", f"--ignore={CHECKS_THIS_LIST}"]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1", "COLUMNS": "500"}
    run = subprocess.run([*command, *tests], cwd=copy, env=environment, capture_output=True, text=True)
    if run.returncode == 0:
        return None
    failed = re.search(r"^FAILED (.+?)(?: - .*)?$", run.stdout, re.MULTILINE)
    if failed is None:
        raise SystemExit(f"pytest did not get as far as a failed test:\n{run.stdout}{run.stderr}")
    return failed[1]


def catcher(copy: Path, bug: Bug) -> str | None:
    """A test that fails with the bug, and passes without it."""
    path = copy / bug.file
    source = path.read_text(encoding="utf-8")
    if source.count(bug.right) != 1:
        raise SystemExit(f"{bug.file} does not hold {bug.right!r} exactly once; mend the list of bugs")
    path.write_text(source.replace(bug.right, bug.wrong), encoding="utf-8")
    test = first_failure(copy, bug.likely) or first_failure(copy, "--numprocesses=2")
    path.write_text(source, encoding="utf-8")
    if test and first_failure(copy, test):
        raise SystemExit(f"{test} fails without any planted bug")
    return test


def main(words: list[str]) -> int:
    bugs = [bug for bug in BUGS if not words or any(word in bug.name for word in words)]
    survivors = 0
    with TemporaryDirectory() as folder:
        copy = Path(folder, "calpha")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(*NOT_COPIED))
        for bug in bugs:
            test = catcher(copy, bug)
            survivors += test is None
            print(f"{bug.name}: {f'caught by {test}' if test else 'SURVIVED'}", flush=True)
    print(f"{len(bugs) - survivors} of {len(bugs)} bugs were caught")
    return 1 if survivors or not bugs else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
