"""Put the analysis scripts and the data in the wheel, where ``bayes_kr.files.bundled`` looks."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED_FOLDERS = ("data", "filters", "models")


class BundleFolders(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # A static force-include would also be copied by an editable install, and that copy
        # would hide the checkout's package.
        if version == "editable":
            return
        for folder in BUNDLED_FOLDERS:
            if Path(self.root, folder).is_dir():
                build_data["force_include"][folder] = f"bayes_kr/_bundled/{folder}"
