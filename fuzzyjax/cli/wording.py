"""The library's messages in the command's terms: flags for options, and lines for rows."""

import re
from argparse import Namespace
from typing import Any

# The options whose flags are not just their names with hyphens.
FLAGS = {
    "n_clusters": "--clusters",
    "n_components": "--components",
    "n_starts": "--starts",
    "n_resamples": "--bootstrap",
    "random_state": "--seed",
    "sample_weight": "--weights",
    "fraction": "--trim",
    "error": "--noise",
    "beta": "--polynomial",
}
PHRASES = {
    r"^\w+ has negative errors, which .*": (
        "this model's errors can be negative, so it takes neither --polynomial nor a possibilistic "
        "rule, and --noise only with a number"
    ),
    r"\bfill them in with `impute` first": "give --drop-missing",
    r"\braise h\b": "raise --h",
    r"^medoids need a metric\b": "--medoids needs a --metric",
    r"^the metric\b": "--metric",
    r"Fuzzy\(([\d.]+)\)": r"--m \1",
    r"\ba lower m\b": "a lower --m",
    r"\bHard\b(\(\))?": "--hard",
    r"\b(the (plain )?rule )?Mixture\b(\(\))?": "--mixture",
    r"\bRegressionMixture\((--family |family=')(\w+)'?\)": r"clusterwise --family \2",
    r"\b(LR|RobustLR|Diamond|Possibilistic|LeastAbsolute|Stepwise)Regression\b": "this regression",
    r"\bGaussianMixture\b": "--mixture",
    r"\bor None to\b": "or bare to",
    r"\bgive successes and their trials\b": "give --trials",
    r"\bneeds groups\b": "needs --groups",
    r"\bEntropy\b": "--temperature",
    r"\bTrimmed\b": "--trim",
    r"\bNoise\b": "--noise",
    r"\buse bootstrap\b": "use --bootstrap",
    r"\bor tol\b": "or --tol",
    r"\ba crisp X\b.*": "crisp inputs: give --x one column for each",
    r"\bX, column": "column",
    r"(?<![\w/\\-])X\b(?!\.\w)": "the table",
    r" \(n_samples=\d+\)|\bn_features=": "",
}
# An apostrophe within a word opens no quotation.
_QUOTED = r"""(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_BOTH_SPELLINGS = r"\b[a-z_]+(?:=(?:'[^']*'|\[[^]]*]|\w*))? \((?P<flag>--[^)]*)\)"
_SETTING = r"(?<![\w./\\-])(?P<name>[a-z][a-z\d_]*+)(?![./\\]\w)(?:='?(?P<value>[\w.+-]*\w)'?)?"
_ROWS = re.compile(r"\brow(s?) ([\d, ]+?)( and \d+ more)? \(counting from 0\)")
_SUBJECT_OF = (" must ", " is ", " needs ", " has no ")


class Wording:
    """Rewrites messages for one command. Quoted text, which is the user's, stays as it is.

    Attributes:
        lines: The line of the file for each row that the estimator is given, once that is known.
    """

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self.lines: Any = None

    def __call__(self, message: str) -> str:
        if self.lines is not None:
            message = _ROWS.sub(self._lines_of, message)
        message = re.sub(f"{_QUOTED}|{_BOTH_SPELLINGS}|{_SETTING}", self._flag_of, message)
        parts = re.split(f"({_QUOTED})", message)
        for pattern, phrase in PHRASES.items():
            parts[::2] = [re.sub(pattern, phrase, part) for part in parts[::2]]
        return "".join(parts)

    def _lines_of(self, found: re.Match[str]) -> str:
        rows = [int(row) for row in found[2].split(",")]
        if max(rows) >= len(self.lines):
            return found[0]
        return f"line{found[1]} {', '.join(map(str, self.lines[rows]))}{found[3] or ''}"

    def _flag_of(self, found: re.Match[str]) -> str:
        if not (name := found["name"]):
            return found["flag"] or found[0]
        flag = FLAGS.get(name, "--" + name.replace("_", "-"))
        is_subject = found.start() == 0 and found.string.startswith(_SUBJECT_OF, found.end())
        is_option = "_" in name or found["value"] or is_subject  # and not a word like any other
        if not (is_option and flag[2:].replace("-", "_") in self._arguments):
            return found[0]
        return flag if found["value"] in (None, "True") else f"{flag} {found['value']}"
