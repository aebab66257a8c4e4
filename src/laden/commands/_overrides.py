"""Quote the `key=value` overrides of a command line where Hydra would misread them.

Hydra's grammar refuses or takes apart many file names: a comma starts a sweep, brackets start a list, and
`1e3` is a number. Users should not have to quote such a name twice, once for the shell and once for Hydra.
"""

import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from laden._errors import InputError
from laden.runs._config import escape_interpolations

# A key with one of these last parts takes the name of a file, a folder, a run or a sweep.
_KEY_THAT_TAKES_A_NAME = re.compile(r"(^|\.)(path|dir|model|initial|out|run|sweep_name|figure_style)$")

# Hydra may turn a name of these characters into a number, which changes its spelling: 1.10 would become 1.1.
_LOOKS_LIKE_A_NUMBER = re.compile(r"[\d._e+-]+")

# The characters of a key. Hydra has + to add a setting, ~ to remove one, / in a group and @ before a package.
_VALID_KEY = re.compile(r"[+~\w./@]+")

# The settings whose own keys are the user's names for terms or parameters, and such a name within a dict.
_KEY_THAT_ENDS_IN_A_NAME = re.compile(r"(?P<group>[+~]*(fixed|bounds|at|\w+\.parameters)\.)(?P<name>.+)")
_NAME_IN_DICT = re.compile(r"(?P<opening>[{,])(?P<name>[^{}\[\],:]+):")

# An escaped name is this, followed by its bytes in hexadecimal.
_ESCAPE_PREFIX = "_escaped_"

# A value that opens like this is meant as a list, a dict or a quoted text, so a fault in it is the user's.
_OPENINGS_OF_HYDRA_SYNTAX = ("[", "{", "'", '"')


def text_override(key: str, text: str) -> str:
    """Return the override that sets the key to exactly this text."""
    quoted_text = QuotedString(escape_interpolations(text), Quote.single).with_quotes()
    return f"{key}={quoted_text}"


def quoted_if_needed(override: str) -> str:
    """Return the override, with its value quoted if Hydra's grammar would refuse it or take it apart."""
    key, equals_sign, value = override.partition("=")
    if not equals_sign and not key.startswith("~"):  # ~key removes a setting, and needs no value
        raise InputError(f"{override!r} is not a setting; write it as key=value.")
    if equals_sign and _KEY_THAT_TAKES_A_NAME.search(key) and _is_literal_name(value, override):
        return text_override(key, value)

    if _is_parsed(override):
        return override
    if named := _KEY_THAT_ENDS_IN_A_NAME.fullmatch(key):
        key = named["group"] + _escaped(named["name"])
    for spelling in (value, _NAME_IN_DICT.sub(_escaped_in_dict, value), _with_items_quoted(value)):
        if _is_parsed(f"{key}{equals_sign}{spelling}"):
            return f"{key}{equals_sign}{spelling}"
    if not _VALID_KEY.fullmatch(key) or value.startswith(_OPENINGS_OF_HYDRA_SYNTAX):
        raise InputError(f"{override!r} is not valid; write key=value, key=[a,b] or key='any text'.")
    return text_override(key, value)


def _is_parsed(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _escaped(name: str) -> str:
    """Return a name such as λ or sin(u) in the letters that Hydra takes for a key, which cannot be quoted."""
    name = name.strip().strip("'\"")
    if re.fullmatch(r"\w+", name, re.ASCII):
        return name
    return _ESCAPE_PREFIX + name.encode().hex()


def _escaped_in_dict(match: re.Match[str]) -> str:
    return f"{match['opening']}{_escaped(match['name'])}:"


def _with_items_quoted(value: str) -> str:
    """Return a flat list such as [sin(u),u^3] with each item in quotes. Any other value is left as it is."""
    flat_list = re.fullmatch(r"\[([^\[\]{}'\"]+)\]", value)
    if flat_list is None:
        return value
    items = [QuotedString(item.strip(), Quote.single).with_quotes() for item in flat_list[1].split(",")]
    return f"[{','.join(items)}]"


def with_names_restored(settings: Any) -> Any:
    """Return composed settings with the keys that `quoted_if_needed` has escaped as the user wrote them."""
    if not isinstance(settings, dict):
        return settings
    return {restored_names(key): with_names_restored(value) for key, value in settings.items()}


def restored_names(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    return re.sub(rf"{_ESCAPE_PREFIX}([0-9a-f]+)", lambda match: bytes.fromhex(match[1]).decode(), text)


def _is_literal_name(value: str, override: str) -> bool:
    """Return whether the value of an override is one name, to be taken letter for letter.

    That is so if a file of that name exists, if Hydra could take the value for a number, or if Hydra cannot
    parse it and it does not open like a list. Any other value is left to Hydra, since it may be a list of
    names or a sweep over them.
    """
    try:
        if value and Path(value).exists():
            return True
        OverridesParser.create().parse_overrides([override])
    except (HydraException, OSError):  # the latter, for example, if the text is too long for a file name
        return not value.startswith("[")
    return bool(_LOOKS_LIKE_A_NUMBER.fullmatch(value))
