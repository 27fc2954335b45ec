"""The flags of the inference methods, made from their settings."""

import inspect
from dataclasses import fields
from typing import Annotated, get_args

from bayes_kr.cli.options import grouped, in_panel, option
from bayes_kr.inference.methods import METHODS, setting_names

MethodName = Annotated[str, option("--method", "NAME", f"One of {', '.join(METHODS)}.")]
_SCHEDULER = "Simulate on this Dask cluster, and not on local cores."


def method_flags() -> list[inspect.Parameter]:
    """A flag for each setting that has help. One that methods share is listed under them all."""
    flags = {}
    for setting in (one for method in METHODS.values() for one in fields(method)):
        if text := setting.metadata.get("help"):
            users = [name for name in METHODS if setting.name in setting_names(name)]
            kind, *_ = get_args(setting.type) or [setting.type]
            text = (
                f"{text.removesuffix('.')} (default {setting.default:g})."
                if setting.default
                else text
            )
            panel, metavar = f"Settings of {', '.join(users)}", setting.metadata["metavar"] or None
            flags[setting.name] = in_panel(panel, setting.name, kind, metavar, text)
    return list(flags.values())


# A command gets these as keyword arguments for ``kr.fit``.
with_method_options = grouped(
    "settings", in_panel(None, "scheduler", str, "ADDRESS", _SCHEDULER), *method_flags()
)
