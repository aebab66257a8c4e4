"""Parse a command line, and compose its config with Hydra.

Hydra *composes* a config from one file of each *group*, which is a folder of choices such as `conf/data`.
Then it applies the *overrides*, which are the command line's `key=value` arguments.

The usual `hydra.main` prints tracebacks, and does not let laden see a sweep's runs as a whole. So Hydra is
set up by its Compose API. That API cannot launch a job, so laden calls `run`, `multirun` and `show_cfg` of
the Hydra object behind it. Hydra does not promise to keep those methods, so the dependency is held below 1.4.
"""

import argparse
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NoReturn

import yaml
from hydra import initialize_config_module
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from laden._checks import unknown_setting_error
from laden._errors import InputError
from laden.commands._overrides import quoted_if_needed, restored_names, with_names_restored
from laden.commands._repeating import stage_stored_config
from laden.commands._usage import COMMANDS
from laden.runs._config import flatten

# What Hydra, OmegaConf and YAML raise when a config file or an override is at fault.
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError)

# At most this many characters of such an error are quoted. Its first words give the cause, and an error
# should stay one readable line.
_LONGEST_QUOTED_ERROR = 300

# The keys of the group `data` that users are apt to set without choosing `data=file`, which alone has them.
_KEYS_OF_FILES = ("path", "key", "axes", "dt", "dx", "dy")


@dataclass
class Invocation:
    """One call of a command, with the Hydra that composes its config. `Invocation.parse` makes one.

    Args:
        command: The command's name, such as "train".
        flags: The options that begin with a dash, such as `--config-name`.
        overrides: The `key=value` arguments, quoted for Hydra. A command may append some of its own.
        hydra: The Hydra object, whose search path holds `conf/` and any `--config-dir`.
        repeats_a_run: Whether the config is that of a stored run.
        start_time: The reading of `time.perf_counter` when the command line had been parsed.
    """

    command: str
    flags: argparse.Namespace
    overrides: list[str]
    hydra: Any
    repeats_a_run: bool = False
    start_time: float = field(default_factory=time.perf_counter)

    @staticmethod
    def parse(command: str, arguments: Sequence[str]) -> "Invocation":
        """Parse the arguments that follow a command's name, and set up Hydra for them.

        Under `--help` this prints the flags, and `print_settings` adds the settings.
        """
        parser = _flag_parser(command)
        flags = parser.parse_intermixed_args(arguments)
        if flags.help:
            print(parser.format_help())

        config_folder = _checked_config_folder(flags.config_dir)
        repeats_a_run = False
        if command == "train" and config_folder and _is_stored_config(config_folder, flags.config_name):
            repeats_a_run = True
            # Hydra cannot use a run's config where it lies, so it reads a prepared copy.
            config_folder = stage_stored_config(config_folder, flags.overrides)
        hydra = _start_hydra(command, config_folder)

        overrides = flags.overrides
        if command == "report":
            # Users write `sweep=NAME`, which Hydra would take for a choice in the config group `sweep`.
            overrides = [re.sub("^sweep=", "sweep_name=", override) for override in overrides]
        overrides = [quoted_if_needed(override) for override in overrides]
        return Invocation(command, flags, overrides, hydra, repeats_a_run)

    def compose(self, overrides: Sequence[str] | None = None, sweep: bool = False) -> DictConfig:
        """Return the config, still with Hydra's own settings and with its interpolations unresolved.

        Args:
            overrides: These take the place of the command line's, as for one point of a sweep.
            sweep: Whether an override may have several values. Hydra then leaves that override out.
        """
        if overrides is None:
            overrides = self.overrides
        mode = RunMode.MULTIRUN if sweep else RunMode.RUN
        with self.explain_config_errors():
            return self.hydra.compose_config(self.flags.config_name, list(overrides), mode)

    def settings(self) -> dict[str, Any]:
        """Return the command's resolved settings, as plain dicts and lists."""
        return resolved_settings(self.compose())

    @property
    def only_asks_for_settings(self) -> bool:
        """Whether the command is to print its settings and stop, as under `--help` and `--cfg`."""
        return bool(self.flags.help or self.flags.cfg)

    def print_settings(self) -> None:
        """Print the composed config. `laden train --help` first lists the choices of each config group."""
        if self.flags.help and self.command == "train":
            loader = self.hydra.config_loader
            for group in sorted(set(loader.list_groups("")) - {"hydra"}):
                print(f"{group}={'|'.join(loader.get_group_options(group))}")
            print()
        with self.explain_config_errors():
            self.hydra.show_cfg(
                self.flags.config_name,
                self.overrides,
                cfg_type=self.flags.cfg or "job",
                package=None,
                resolve=self.flags.resolve,
            )

    @contextmanager
    def explain_config_errors(self) -> Iterator[None]:
        """Turn Hydra's complaint about a config into an `InputError` of one line."""
        try:
            yield
        except InputError:  # it is a `ValueError` too, but needs no explaining
            raise
        except MissingConfigException as error:
            group, _, name = str(error.missing_cfg_file).rpartition("/")
            remedy = "check --config-dir"
            if error.options:
                remedy = f"use one of {', '.join(error.options)}"
            raise InputError(f"There is no {group or 'config'} {name!r}; {remedy}.") from None
        except _CONFIG_ERRORS as error:
            mistake = self._usual_mistake()
            if mistake is not None:
                raise mistake from None
            complaint = " ".join(str(error).split())[:_LONGEST_QUOTED_ERROR]
            raise InputError(f"The config cannot be composed: {complaint} {error.__cause__ or ''}") from None

    def _usual_mistake(self) -> InputError | None:
        """Return the error for a key that does not exist or a sweep without -m, or None if there is neither.

        Which keys exist depends on the chosen groups, so the config is composed again from those alone.
        """
        groups = self.hydra.config_loader.list_groups("")
        try:
            overrides = OverridesParser.create(self.hydra.config_loader).parse_overrides(self.overrides)
            group_choices = [
                override.input_line
                for override in overrides
                if override.key_or_group in groups and not override.is_sweep_override()
            ]
            config = self.hydra.compose_config(self.flags.config_name, group_choices, RunMode.MULTIRUN)
        except _CONFIG_ERRORS:
            return None

        known_keys = list(flatten(OmegaConf.to_container(config)))  # type: ignore[arg-type]
        for override in overrides:
            if _sets_unknown_key(override, groups, known_keys):
                return _unknown_key_error(restored_names(override.key_or_group), groups, known_keys)

        # Only `laden train` has the flag -m.
        if getattr(self.flags, "multirun", False) or config.hydra.mode == RunMode.MULTIRUN:
            return None
        for override in overrides:
            if override.is_sweep_override():
                return InputError(
                    f"{override.input_line} has several values; add -m to sweep, or write a list as [a,b]."
                )
        return None


def resolved_settings(config: DictConfig) -> dict[str, Any]:
    """Return the resolved settings of a composed config as plain dicts and lists, without Hydra's own."""
    settings = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        return dict(
            with_names_restored(OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
        )
    except MissingMandatoryValue as error:
        raise InputError(f"The setting {error.full_key} is required; add {error.full_key}=….") from None
    except OmegaConfBaseException as error:
        first_line = str(error).splitlines()[0]
        raise InputError(f"{error.full_key} cannot be resolved: {first_line}.") from None


def _sets_unknown_key(override: Override, groups: list[str], known_keys: list[str]) -> bool:
    """Return whether an override changes a setting that the config does not have."""
    key = override.key_or_group
    if override.type != OverrideType.CHANGE:  # +key adds a setting, and ~key removes one
        return False
    if key in groups or key.startswith("hydra"):
        return False
    # A key may also name a whole node, as `callbacks.energy` does for `callbacks.energy.steps`.
    return not any(known_key == key or known_key.startswith(f"{key}.") for known_key in known_keys)


def _unknown_key_error(key: str, groups: list[str], known_keys: list[str]) -> InputError:
    """Return the error that says which kind of data the key is for, or else which key may have been meant."""
    if key.startswith("data.") and key.removeprefix("data.") in _KEYS_OF_FILES:
        return InputError(f"{key} is a setting for files; add data=file.")
    if key.startswith("mesh.") and "data.path" in known_keys:
        return InputError(f"{key} is a setting for generated data; a file takes data.dt and data.dx.")
    laden_keys = [known_key for known_key in known_keys if not known_key.startswith("hydra.")]
    return unknown_setting_error(key, [*groups, *laden_keys])


class _FlagParser(argparse.ArgumentParser):
    """A parser that raises an `InputError` where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written key=value; see `{self.prog} --help`.")


def _flag_parser(command: str) -> argparse.ArgumentParser:
    """Return the parser of a command's flags, which are named as Hydra names them."""
    parser = _FlagParser(
        f"laden {command}", description=COMMANDS[command], add_help=False, allow_abbrev=False
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-h", "--help", action="store_true", help="show this and the settings")
    if command == "train":
        parser.add_argument("-m", "--multirun", action="store_true", help="sweep over key=a,b,…")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder of your own configs")
    parser.add_argument("-cn", "--config-name", metavar="NAME", default=command, help="the main config")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config and stop")
    parser.add_argument("--resolve", action="store_true", help="with --cfg, resolve interpolations")
    return parser


def _checked_config_folder(config_dir: str | None) -> Path | None:
    """Return the absolute path of `--config-dir`, or None if that flag is not set."""
    if not config_dir:
        return None
    folder = Path(config_dir).expanduser().resolve()
    if not folder.is_dir():
        raise InputError(f"There is no folder {config_dir}; check --config-dir.")
    return folder


def _is_stored_config(folder: Path, config_name: str) -> bool:
    """Return whether `--config-dir` and `--config-name` point at the `config.yaml` in a run's folder."""
    return (folder / "run.json").is_file() and config_name.removesuffix(".yaml") == "config"


class _ConfigDir(SearchPathPlugin):
    """The Hydra plug-in that puts `--config-dir` on the search path.

    Hydra makes the instance itself, without arguments, so the folder is kept on the class.
    """

    folder: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder:
            search_path.append("command-line", f"file://{self.folder}")


def _start_hydra(command: str, config_folder: Path | None) -> Any:
    """Return a new Hydra object, which finds configs in laden's `conf/` and in this folder."""
    _ConfigDir.folder = config_folder
    GlobalHydra.instance().clear()  # an earlier command of this process may have left its Hydra there
    Plugins.instance().register(_ConfigDir)
    initialize_config_module("laden.conf", job_name=command, version_base="1.3")
    return GlobalHydra.instance().hydra
