"""Motor-aware whole-body planning and motor co-design for mobile manipulators, on Pinocchio.

The names in `__all__` are the public interface. Everything else may change between releases.
They are imported when one is first used, so that the command can take Ctrl-C from its first moment.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from .moved_modules import MovedModuleImporter as _MovedModuleImporter

if TYPE_CHECKING:
    from .api import *  # noqa: F403

__version__ = "0.6.0"

sys.meta_path.append(_MovedModuleImporter())


def __getattr__(name: str) -> Any:
    if name == "__all__" or not name.startswith("_"):
        if conflict := importlib.import_module(".ros_path_conflicts", __name__).path_conflict():
            raise ImportError(conflict.error())
        api = importlib.import_module(".api", __name__)
        globals().update({key: getattr(api, key) for key in ("__all__", *api.__all__)})
    if name not in globals():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__getattr__("__all__"), *globals()})
