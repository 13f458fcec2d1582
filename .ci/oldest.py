"""Print pip's constraints for the oldest versions that the package declares."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
pandas = [requirement for requirement in extras["test"] if requirement.startswith("pandas")]
for requirement in project["dependencies"] + extras["plot"] + pandas:
    print(requirement.replace(">=", "=="))
