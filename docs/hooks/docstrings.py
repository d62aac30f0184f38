"""Readies each docstring for the reference, as mkdocstrings reads it."""

import re
from pathlib import Path
from typing import Any

import griffe

_BIBLIOGRAPHY = (Path(__file__).parents[1] / "bibliography.md").read_text("utf-8")
# Longest first, so that "Hull and White" is not taken for "Hull".
_AUTHORS = sorted(re.findall(r"^### (.+)$", _BIBLIOGRAPHY, re.MULTILINE), key=len, reverse=True)
_CITATION = re.compile(r"\b(" + "|".join(name.replace(" ", r"\s+") for name in _AUTHORS) + r")\b(?![(`])")
# There is one result, so it reads better as a sentence than as a list.
_RESULT = re.compile(r"^Returns:\n((?:    .*\n?)+)", re.MULTILINE)


def _linked(citation: re.Match) -> str:
    name = " ".join(citation[0].split())
    return f"[{name}](../bibliography.md#{name.lower().replace(',', '').replace(' ', '-')})"


class Reference(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Lists the fields that have a docstring of their own with the class's."""
        listed = cls.docstring.value if cls.docstring else ""
        fields = [
            f"    {name}: {' '.join(member.docstring.value.split())}"
            for name, member in cls.members.items()
            if not member.is_alias and member.is_attribute and member.docstring and name[0] != "_"
            if not {"property", "class-attribute"} & member.labels or "instance-attribute" in member.labels
            if f"\n    {name}:" not in listed
        ]
        if fields:
            cls.docstring = griffe.Docstring("\n".join([listed, "", "Attributes:", *fields]), parent=cls)

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            prose, heading, example = obj.docstring.value.partition("\nExample:\n")
            prose = _RESULT.sub(lambda result: f"**Returns:** {' '.join(result[1].split())}\n", prose)
            # Only under the plural does a session stay one block of code.
            obj.docstring.value = (
                _CITATION.sub(_linked, prose) + ("\nExamples:\n" if heading else "") + example
            )
        if obj.is_function:
            # Most are `Any` or an array's axes, which the words say better.
            for parameter in obj.parameters:
                parameter.annotation = None
        elif obj.is_attribute:
            obj.annotation = None
