"""Hydra set up for calpha, on each version that we support, and the caller's own Hydra put back afterwards."""

import argparse
import copy
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import hydra
import omegaconf
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, ListConfig, OmegaConf

from calpha.errors import CalphaError
from sims.config.flags import Flags
from sims.config.schema import RunConfig

NAME = "calpha-sim"
MOST_POINTS = 100_000
_HYDRA_1_3 = hydra.__version__.startswith("1.3.")
# Hydra 1.4 deprecates the first of these arguments, and brings in the second.
_VERSION_BASE: dict[str, Any] = {"version_base": "1.3"} if _HYDRA_1_3 else {}
_REPLACING: dict[str, Any] = {} if _HYDRA_1_3 else {"replace": True}


@contextmanager
def session(flags: Flags, sweep_folder: Callable[..., str]) -> Iterator[None]:
    """Inside it Hydra knows our schema, our resolvers and the user's ``--config-dir``."""
    with _own_state():
        ConfigStore.instance().store("schema", RunConfig, **_REPLACING)
        _register_resolver("linspace", _linspace)
        _register_resolver("sweep_folder", sweep_folder)
        if flags.config_dir:
            Plugins.instance().register(_search_path_plugin(flags))
        yield


def compose(flags: Flags, overrides: Sequence[str]) -> DictConfig:
    """One config with its ``hydra`` node, by the Compose API."""
    with hydra.initialize_config_dir(str(flags.main_folder), job_name=NAME, **_VERSION_BASE):
        return hydra.compose(flags.primary_config, list(overrides), return_hydra_config=True)


def run_main(flags: Flags, arguments: Sequence[str], task: Callable[[DictConfig], None]) -> None:
    """What a script with ``@hydra.main`` does when it is given these arguments, except that errors are raised."""
    main = hydra.main(str(flags.main_folder), flags.primary_config, **_VERSION_BASE)(task)
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [NAME, *arguments], "1"
    try:
        with _help_texts_as_strings():
            main()
    except SystemExit as stop:
        if stop.code:  # Hydra also exits after it has printed its help
            raise
    finally:
        sys.argv = argv
        if full_error is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = full_error


@contextmanager
def _own_state() -> Iterator[None]:
    """Hydra and OmegaConf keep their state in the process, and the caller may be using both.

    ``get_state`` and ``set_state`` are how Hydra's launcher plug-ins carry that state about. Nothing else that is
    public reads a resolver back.
    """
    plugins = Plugins.instance()  # it fills the config store when first made
    state = Singleton.get_state()
    copies = state["instances"]
    # The caller gets the very objects back, since `store = ConfigStore.instance()` is often kept.
    callers = {kind: kind.instance() for kind in [*copies, Plugins]}
    # What installed plug-ins have registered is carried over. The config in use is not.
    ours = {kind: copies[kind] for kind in copies if kind not in (GlobalHydra, HydraConfig)}
    Singleton.set_state({**state, "instances": {**ours, Plugins: copy.deepcopy(plugins)}})
    try:
        yield
    finally:
        Singleton.set_state({**state, "instances": callers})


@contextmanager
def _help_texts_as_strings() -> Iterator[None]:
    """Python 3.14's argparse refuses a help text that is not a string, and Hydra 1.3 has one such."""
    parser: Any = argparse.ArgumentParser
    original, inherited = parser.add_argument, "add_argument" not in vars(parser)

    def add_argument(self: argparse.ArgumentParser, *names: str, **options: Any) -> Any:
        if options.get("help") is not None:
            options["help"] = str(options["help"])
        return original(self, *names, **options)

    parser.add_argument = add_argument
    try:
        yield
    finally:
        if inherited:
            del parser.add_argument
        else:
            parser.add_argument = original


def _search_path_plugin(flags: Flags) -> type[SearchPathPlugin]:
    """``--config-dir`` for the command and the Compose API. It comes after conf/, but before ``--config-path``."""

    class ConfigDir(SearchPathPlugin):
        def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
            folder = f"file://{flags.own_folders[0]}"
            if flags.config_path:
                search_path.prepend("command-line", folder, anchor=SearchPathQuery(provider="main"))
            else:
                search_path.append("command-line", folder)

    return ConfigDir


def _register_resolver(name: str, resolver: Callable[..., Any]) -> None:
    method = "register_new_resolver" if omegaconf.__version__.startswith("2.3.") else "register_resolver"
    getattr(OmegaConf, method)(name, resolver, replace=True)


def _linspace(first: Any, last: Any, count: Any) -> ListConfig:
    if not 0 < count <= MOST_POINTS:
        raise CalphaError(f"linspace takes from 1 to the limit of {MOST_POINTS:,} points, not {count}")
    # `--cfg job --resolve` writes the value back into the config, which takes no plain list.
    return OmegaConf.create([first + (last - first) * i / max(count - 1, 1) for i in range(count)])
