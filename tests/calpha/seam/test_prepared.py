"""What the harness gets through the seam: streams that stay put, the result's own tests, and arrays alone."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import calpha
import sims
from calpha.models import MODELS
from tests.datasets import load

FIRMS = {"entity": "firm", "time": "year"}
HERDS = {"trials": "size", "entity": "herd"}
# The digests of release cd2460f. A study's seeded numbers depend on them.
CALLS = [
    ("poisson", "breaks ~ wool", "warpbreaks", {}, "5e106ec8de83562b4b90a015"),
    ("poisson", "breaks ~ wool", "warpbreaks", {"entity": "tension", "robust": True}, "ce0273840ad2e0cf3ba06f53"),
    (
        "binomial",
        "incidence ~ period",
        "cbpp",
        {**HERDS, "random": ["Intercept", "period"], "cone": "psd"},
        "69b4883b790cb2c8803bc248",
    ),
    ("hazard", "Surv(time, status) ~ karno", "veteran", {}, "074a9029be452ec22334b3a0"),
    ("regression", "mpg ~ wt + hp", "mtcars", {"robust": True}, "7e30d81fc8d70232269623b0"),
    (
        "location-scale",
        "weight ~ 1",
        "chickwts",
        {"entity": "feed", "correlated": True, "cone": "psd"},
        "73b761dc4b99de88f71aa228",
    ),
    (
        "panel",
        "inv ~ value + capital",
        "grunfeld",
        {**FIRMS, "cce": True, "bootstrap": "wild"},
        "2280f938914ab31a89a5dbfb",
    ),
    (
        "panel",
        "inv ~ value + capital",
        "grunfeld",
        {**FIRMS, "robust": True, "cone": "psd"},
        "a6885e8f06c724e7c6edc58c",
    ),
]


@pytest.mark.parametrize(("model", "formula", "name", "options", "digest"), CALLS)
def test_a_call_keeps_its_stream_and_its_headline(model, formula, name, options, digest):
    prepared = sims.FromData(model, formula, load(name), **options).prepared
    assert prepared.stream_digest == digest
    result = MODELS[model].load()(formula, load(name), **options, n_resamples=1)
    observed = prepared.null.spells if model == "hazard" else prepared.null.sample
    assert observed.statistic(prepared.shown[0]).value[0] == pytest.approx(result.statistic)


def test_a_worker_draws_from_every_model_without_pandas():
    designs = [
        sims.FromData(model, formula, load(name), h=0.01, **options) for model, formula, name, options, _ in CALLS
    ]
    worker = """
import pickle, sys
import numpy as np
import sims.engine.remote
rng = np.random.default_rng(0)
for design in pickle.load(sys.stdin.buffer):
    print(design.sampler(rng)(rng, 2).statistic("calpha").value.shape)
print(sorted({"pandas", "matplotlib", "hydra", "formulaic"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", worker], input=pickle.dumps(designs), capture_output=True, check=True)
    assert run.stdout.decode().splitlines() == ["(2,)"] * len(CALLS) + ["[]"]


def test_a_pickled_design_runs_as_it_stands_and_says_what_it_cannot_do():
    design = sims.FromData("regression", "mpg ~ wt", load("mtcars"))
    copy = pickle.loads(pickle.dumps(design))
    options = {"replications": 100, "n_jobs": 1, "cache": None}
    rates = [sims.run(design=either, grid={"h": [0, 1]}, **options).table.rate for either in (design, copy)]
    assert np.array_equal(*rates)
    with pytest.raises(calpha.CalphaError, match="holds no data"):
        sims.run(design=copy, grid={"h": 0, "robust": True}, **options)
