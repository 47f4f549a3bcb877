"""argparse, with short errors that name the nearest valid option."""

import argparse
import difflib
import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    """An argument parser that takes no abbreviations, and accepts negative values with units."""

    def __init__(self, **settings: Any) -> None:
        settings.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **settings)
        # Values such as -20k and -1:3:0.5 are not options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse `words`, refusing unknown options and empty values with status 2."""
        for word, following in zip_longest(words, words[1:]):
            if word == "--":
                break
            option, equals, value = word.partition("=")
            if re.fullmatch(r"--?[a-zA-Z][\w-]+", option) and option not in self._known():
                nearest = difflib.get_close_matches(option.lower(), self._known(), 1, cutoff=0)[0]
                self.error(f"unknown option {option}: did you mean {nearest}?")
            # An empty value usually comes from an unset shell variable. For --device it means any.
            is_empty = (value if equals else following) == ""
            if is_empty and option in self._known() and option != "--device":
                self.error(f"{option} needs a value")
        return self.parse_args(words)

    def error(self, message: str) -> NoReturn:
        """Print the message without the usage text, and exit with status 2."""
        self.exit(2, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")

    def _known(self) -> list[str]:
        return list(self._option_string_actions)
