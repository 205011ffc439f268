"""Pickle the user's own code by value, with all that it refers to, since a name means nothing elsewhere."""

import sys
import sysconfig
import threading
from typing import Any

_LOCK = threading.Lock()
_STANDARD = sysconfig.get_path("stdlib")


def is_users(name: str, module: Any) -> bool:
    path = getattr(module, "__dict__", {}).get("__file__")
    installed = not isinstance(path, str) or "-packages" in path or path.startswith(_STANDARD)
    return not installed and str(path).endswith(".py") and name.partition(".")[0] != "jaxcs" and module.__name__ == name


def dumps(thing: Any) -> bytes:
    import cloudpickle

    with _LOCK:
        before = cloudpickle.list_registry_pickle_by_value()
        modules = [one for name, one in list(sys.modules.items()) if is_users(name, one) and name not in before]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(thing))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
