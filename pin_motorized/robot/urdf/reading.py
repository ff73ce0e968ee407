"""A URDF or xacro file to plain URDF text whose mesh paths are absolute."""

from __future__ import annotations

import contextlib
import io
import re
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element, tostring

from ...errors import InputError
from ...files import read_text
from .packages import Packages
from .xml_tree import parse_xml

MAX_INCLUDES = 2000
_XACRO_LOCK = threading.Lock()


def read_urdf(path: Path, package_paths: Sequence[str | Path] = (), xacro_args: Mapping[str, str] | None = None) -> str:
    packages = Packages(path, package_paths)
    root = parse_xml(read_text(path), path.name)
    if _is_xacro(root):
        root = parse_xml(_expand(path, packages, dict(xacro_args or {})), f"the expansion of {path.name}")
    for mesh in root.iter("mesh"):
        if found := packages.mesh(mesh.get("filename", "")):
            mesh.set("filename", str(found))
    return tostring(root, encoding="unicode")


def _is_xacro(root: Element) -> bool:
    return any(
        element.tag.startswith("xacro:") or any("${" in value for value in element.attrib.values())
        for element in root.iter()
    )


def _expand(path: Path, packages: Packages, arguments: dict[str, str]) -> str:
    """Run ROS's own xacro, with our package search and our reader in place of its own."""
    import xacro
    from xacro import substitution_args

    failures: list[InputError] = []
    opened = 0

    def find(name: str) -> str:
        if folder := packages.find(name):
            return str(folder)
        failures.append(
            InputError(
                f'{path.name} needs the package "{name}", which was not found. Give its folder with --package-path.'
            )
        )
        raise failures[-1]

    def parse(_: None, filename: str) -> minidom.Document:
        nonlocal opened
        opened += 1
        if opened > MAX_INCLUDES or len(xacro.filestack) > 50:
            raise InputError(f"{path.name} includes files without end. Does one include itself?")
        root = parse_xml(read_text(Path(filename)), Path(filename).name)
        names = (name for element in root.iter() for name in (element.tag, *element.attrib))
        for prefix in {name.split(":")[0] for name in names if ":" in name} - {"xml", "xmlns"}:
            root.attrib.setdefault(f"xmlns:{prefix}", f"urn:{prefix}")
        return minidom.parseString(tostring(root, encoding="unicode"))

    with _XACRO_LOCK, contextlib.redirect_stderr(io.StringIO()):
        original: Any = xacro.parse, substitution_args._eval_find, substitution_args._eval_dict["find"]
        xacro.parse, substitution_args._eval_find, substitution_args._eval_dict["find"] = parse, find, find
        try:
            return str(xacro.process_file(str(path.absolute()), mappings=arguments).toxml())
        except InputError:
            raise
        except Exception as error:  # xacro evaluates the file's Python, which can raise anything
            if failures:
                raise failures[-1] from None
            cause = re.sub(r"\s+", " ", str(error))[:300]
            raise InputError(
                f"xacro cannot expand {path.name}: {cause}. Mend the file, or set a missing argument with --xacro-arg."
            ) from None
        finally:
            xacro.parse, substitution_args._eval_find, substitution_args._eval_dict["find"] = original
