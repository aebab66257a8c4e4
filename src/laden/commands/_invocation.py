"""A command line, and the Hydra that composes its config.

`hydra.main` would hide a sweep's points and print tracebacks, so Hydra is set up by its Compose API. That has
no call to launch a job, so `run`, `multirun` and `show_cfg` are those of the Hydra object that it makes.
They are not promised to stay, which is why the dependency is held below 1.4.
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
from hydra.core.override_parser.types import OverrideType, Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from laden._checks import unknown_setting
from laden._errors import InputError
from laden.commands._repeating import staged
from laden.commands._usage import COMMANDS
from laden.runs._config import flatten, literal


class _ConfigDir(SearchPathPlugin):
    """Puts `--config-dir` on the search path."""

    folder: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder:
            search_path.append("command-line", f"file://{self.folder}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written key=value; see `{self.prog} --help`.")


def text_override(key: str, text: str) -> str:
    return f"{key}={QuotedString(literal(text), Quote.single).with_quotes()}"


def _as_meant(override: str) -> str:
    """Quote a value that Hydra's grammar would refuse or take apart, as it does many file names."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not a setting; write it as key=value.")
    if equals and re.search(r"(^|\.)(path|dir|model|initial|out|run|sweep_name|figure_style)$", key):
        try:
            names_file = bool(value) and Path(value).exists()
            if not names_file:
                OverridesParser.create().parse_overrides([override])
        except (HydraException, OSError):
            names_file = not value.startswith("[")
        if names_file or re.fullmatch(r"[\d._e+-]+", value):
            return text_override(key, value)
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        if not re.fullmatch(r"[+~\w./@]+", key) or value.startswith(("[", "{", "'", '"')):
            raise InputError(
                f"{override!r} is not valid; write key=value, key=[a,b] or key='any text'."
            ) from None
        return text_override(key, value)
    return override


def plain(config: DictConfig) -> dict[str, Any]:
    """The resolved settings, without Hydra's own."""
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        return OmegaConf.to_container(own, resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except MissingMandatoryValue as error:
        raise InputError(f"The setting {error.full_key} is required; add {error.full_key}=….") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key} cannot be resolved: {str(error).splitlines()[0]}.") from None


@dataclass
class Invocation:
    command: str
    flags: argparse.Namespace
    overrides: list[str]
    hydra: Any
    repeats_a_run: bool = False
    began: float = field(default_factory=time.perf_counter)

    @staticmethod
    def parse(command: str, arguments: Sequence[str]) -> "Invocation":
        parser = _Parser(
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
        flags = parser.parse_intermixed_args(arguments)
        if flags.help:
            print(parser.format_help())
        _ConfigDir.folder = flags.config_dir and Path(flags.config_dir).expanduser().resolve()
        if _ConfigDir.folder and not _ConfigDir.folder.is_dir():
            raise InputError(f"There is no folder {flags.config_dir}; check --config-dir.")
        repeats = bool(_ConfigDir.folder and (_ConfigDir.folder / "run.json").is_file())
        repeats = repeats and command == "train" and flags.config_name.removesuffix(".yaml") == "config"
        if repeats and _ConfigDir.folder:
            _ConfigDir.folder = staged(_ConfigDir.folder, flags.overrides)
        if command == "report":  # Hydra would take `sweep` for the config group
            flags.overrides = [re.sub("^sweep=", "sweep_name=", override) for override in flags.overrides]
        GlobalHydra.instance().clear()
        Plugins.instance().register(_ConfigDir)
        initialize_config_module("laden.conf", job_name=command, version_base="1.3")
        return Invocation(
            command, flags, list(map(_as_meant, flags.overrides)), GlobalHydra.instance().hydra, repeats
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Put Hydra's complaints about a config into one line."""
        try:
            yield
        except MissingConfigException as error:
            group, _, name = str(error.missing_cfg_file).rpartition("/")
            remedy = f"use one of {', '.join(error.options)}" if error.options else "check --config-dir"
            raise InputError(f"There is no {group or 'config'} {name!r}; {remedy}.") from None
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            text = " ".join(str(error).split())
            raise self._fault() or InputError(
                f"The config cannot be composed: {text[:300]} {error.__cause__ or ''}"
            ) from None

    def _fault(self) -> InputError | None:
        """Look for the usual ones among the overrides: a key that does not exist, and a sweep without -m."""
        groups = self.hydra.config_loader.list_groups("")
        try:
            parsed = OverridesParser.create(self.hydra.config_loader).parse_overrides(self.overrides)
            chosen = [o.input_line for o in parsed if o.key_or_group in groups and not o.is_sweep_override()]
            config = self.hydra.compose_config(self.flags.config_name, chosen, RunMode.MULTIRUN)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError):
            return None
        known = flatten(OmegaConf.to_container(config))  # type: ignore[arg-type]
        for override in parsed:
            key = override.key_or_group
            exists = (
                key in groups
                or key.startswith("hydra")
                or any(f"{name}.".startswith(f"{key}.") for name in known)
            )
            if exists or override.type != OverrideType.CHANGE:
                continue
            if key.startswith("data.") and key[5:] in ("path", "key", "axes", "dt", "dx", "dy"):
                return InputError(f"{key} is a setting for files; add data=file.")
            if key.startswith("mesh.") and "data.path" in known:
                return InputError(f"{key} is a setting for generated data; a file takes data.dt and data.dx.")
            return unknown_setting(key, [*groups, *(name for name in known if not name.startswith("hydra."))])
        sweeps = getattr(self.flags, "multirun", False) or config.hydra.mode == RunMode.MULTIRUN
        several = next(
            (override.input_line for override in parsed if override.is_sweep_override() and not sweeps), None
        )
        return (
            InputError(f"{several} has several values; add -m to sweep, or write a list as [a,b].")
            if several
            else None
        )

    def compose(self, overrides: Sequence[str] | None = None, sweep: bool = False) -> DictConfig:
        with self.explained():
            mode = RunMode.MULTIRUN if sweep else RunMode.RUN
            return self.hydra.compose_config(
                self.flags.config_name, list(self.overrides if overrides is None else overrides), mode
            )

    def settings(self) -> dict[str, Any]:
        return plain(self.compose())

    def show(self) -> bool:
        """Print the settings if that is all that was asked for."""
        if self.flags.help and self.command == "train":
            loader = self.hydra.config_loader
            for group in sorted(set(loader.list_groups("")) - {"hydra"}):
                print(f"{group}={'|'.join(loader.get_group_options(group))}")
            print()
        if self.flags.help or self.flags.cfg:
            with self.explained():
                self.hydra.show_cfg(
                    self.flags.config_name, self.overrides, self.flags.cfg or "job", None, self.flags.resolve
                )
        return bool(self.flags.help or self.flags.cfg)
