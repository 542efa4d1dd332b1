"""A YAML or JSON file of a chapter's parameters."""

import json
from pathlib import Path
from typing import Any

import yaml

from cdid._files.formats import add_path_to_errors, decode_text, make_unique_dict, read_bytes


class _TextLoader(yaml.BaseLoader):
    """Keep scalars as text. YAML's own types would make 0:2:20 a base-60 number and 010 octal."""

    def construct_scalar(self, node: Any) -> Any:
        return None if node.style is None and node.value == "~" else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        for key, value in node.value:
            location = f"line {key.start_mark.line + 1}"
            if value.value == "":
                raise ValueError(f"{location}: {key.value} has no value; write one, or none")
            is_nested = value.id == "sequence" and any(v.id == "sequence" for v in value.value)
            if key.id != "scalar" or value.id == "mapping" or is_nested:
                raise ValueError(f"{location}: expected a single value or a flat list")
        return make_unique_dict(self.construct_pairs(node, deep))


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the file's names and unvalidated values. YAML's scalars are all text."""
    with add_path_to_errors(path):
        text = decode_text(read_bytes(path, max_megabytes=1))
        try:
            content = json.loads(text, object_pairs_hook=make_unique_dict)
        except json.JSONDecodeError:
            try:
                content = yaml.load(text.replace("\xa0", " ").expandtabs(2), _TextLoader)
            except yaml.YAMLError as error:
                raise ValueError(f"this is neither YAML nor JSON: {error}") from None
        if not isinstance(content, dict):
            raise ValueError("expected a line such as 'max_frames: 1000' for each parameter")
    return content
