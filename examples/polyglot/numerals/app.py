"""Writes small numbers as digits."""

import re

from wit_world import exports
from wit_world.exports.stage import Description
from wit_world.imports import host

NUMBERS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
NUMBER = re.compile(rf"\b({'|'.join(NUMBERS)})\b", re.IGNORECASE)


class Numerals(exports.Stage):
    def describe(self) -> Description:
        return Description(summary="writes numbers as digits, in Python", order=40)

    def process(self, text: str) -> str:
        text, changed = NUMBER.subn(lambda word: str(NUMBERS.index(word[0].casefold())), text)
        if changed:
            host.note(f"numbers changed: {changed}")
        return text
