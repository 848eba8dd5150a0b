"""Hydra's own habits, and our use of it."""

import argparse
import shutil
from pathlib import Path

import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st

import calpha
import sims
from sims.config.composition import CONF
from sims.config.shorthands import for_hydra

TINY = ["study=panel_table", "N=[10]", "T=[5]", "h=[0]", "replications=100", "study.figure=''", "study.report=power"]


def stored(folder="."):
    """The folders that hold results."""
    return sorted(path.parents[1].as_posix() for path in Path(folder).rglob("panel_table.csv"))


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def test_the_resolved_config_is_printed(sim):
    sim("study=panel_table", "study.grid.h=${linspace:0,1,3}", "--cfg", "job", "--resolve")
    assert yaml.safe_load(sim.printed)["study"]["grid"]["h"] == [0, 0.5, 1]
    assert not list(Path().iterdir())


def test_a_config_file_can_ask_for_a_multirun(sim):
    write("mine/sweep.yaml", "defaults: [config, _self_]\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '1,2'}}}")
    flags = ["--config-dir", "mine", "--config-name", "sweep"]
    sim(*flags, *TINY, "levels=0.05,0.1", "out=m")
    assert sims.load("m").table.groupby(["seed", "level"]).ngroups == len(stored()) == 4
    with pytest.raises(calpha.CalphaError, match="runs one job"):
        sims.run(*flags, *TINY)


@pytest.mark.parametrize("sweep", ["choice(0.05,0.1)", "choice([0.05],[0.1])", "range(0.05,0.12,0.05)"])
def test_levels_can_be_swept_by_hydras_functions(sim, sweep):
    sim(*TINY, "-m", f"levels={sweep}", "out=m")
    assert [set(sims.load(folder).table.level) for folder in stored()] == [{0.05}, {0.1}]


def test_help_with_a_config_path(sim):
    shutil.copytree(CONF, "my_conf")
    write("my_conf/study/only_here.yaml", "")
    sim("--config-path", "my_conf", "--help")
    assert "only_here" in sim.printed


@pytest.mark.parametrize(
    ("overrides", "folders"),
    [
        ("hydra.run.dir=there", ["there"]),
        ("hydra.run.dir=there hydra.job.chdir=true", ["there"]),
        ("-m seed=1,2 hydra.sweep.dir=there", ["there/0", "there/1"]),
        ("-m seed=1,2 hydra.sweep.dir=there hydra.sweep.subdir=seed_${seed}", ["there/seed_1", "there/seed_2"]),
        ("-m out=a,é", ["a/0", "é/1"]),
        ("out=résumé", ["résumé"]),
        ("-m out=résumé", ["résumé/0"]),
        ("out=1.10", ["1.10"]),
    ],
)
def test_results_go_to_the_folder_that_was_named(sim, overrides, folders):
    sim(*TINY, *overrides.split())
    assert stored() == folders
    assert len(sims.load(Path(folders[0]).parts[0]).table) > 0


@pytest.mark.parametrize("overrides", ["hydra.run.dir=file/a", "-m out=file/a"])
def test_a_folder_that_hydra_cannot_make_gets_one_line(sim, overrides):
    write("file", "")
    assert sim(*TINY, *overrides.split(), status=2).startswith(f"calpha-sim: cannot use {Path('file/a')}: ")


def test_the_time_in_a_multiruns_folder_is_taken_once(sim):
    sim(*TINY, "-m", "seed=1,2", "out=runs/${now:%H-%M-%S-%f}")
    (folder,) = Path("runs").iterdir()
    assert sorted(path.name for path in folder.iterdir()) == ["0", "1", "multirun.yaml"]
    assert sorted(path.name for path in Path().iterdir()) == [".calpha-cache", "runs"]


def test_a_dry_multirun_writes_nothing(sim):
    sim(*TINY, "-m", "seed=1,2", "dry_run=true")
    assert sim.printed.count("1 cells") == 2
    assert not list(Path().iterdir())


@given(st.text(st.sampled_from("aé7 .-=()[]'\"#:*&"), min_size=1).filter(lambda text: text[0] not in "'\""))
def test_any_name_of_a_folder_reaches_hydra_as_typed(name):
    (override,) = for_hydra([f"out={name}"], multirun=False)
    assert OverridesParser.create().parse_override(override).value() == name


@pytest.mark.parametrize("name", ["panel_table", "table1"])
def test_a_users_study_that_a_stock_one_hides_is_reported(sim, name):
    write(f"mine/study/{name}.yaml", "replications: 7")
    hidden = f"{Path('mine/study', name)}.yaml is hidden by calpha's own {Path('study/panel_table.yaml')}"
    assert hidden in sim("--config-dir", "mine", f"study={name}", "dry_run=true", status=2)
    assert f"warning: {hidden}" in sim("--config-dir", "mine", "study=panel_curves", "dry_run=true")


def test_start_up_passes_the_check_of_help_texts_in_python_3_14(sim, monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument
    checked = []

    def checking(parser, *names, **options):
        """As argparse has done since 3.14, where a help text is searched for % as soon as it is added."""
        if options.get("help"):
            checked.append("%" in options["help"])
        return add_argument(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checking)
    sim(*TINY, "dry_run=true")
    assert len(checked) > 10  # Hydra's own flags were among them
    assert argparse.ArgumentParser.add_argument is checking


def test_a_config_store_that_the_caller_holds_is_still_hydras(sim):
    store = ConfigStore.instance()
    sims.run(*TINY, n_jobs=1)
    assert ConfigStore.instance() is store
