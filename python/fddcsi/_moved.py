"""Keeps the imports of earlier releases working, where a module has since moved."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "bounded": "core.bounded",
    "checks": "core.checks",
    "delay_angle_map": "estimation.delay_angle_map",
    "limits": "core.limits",
    "link": "core.link",
    "metrics": "core.metrics",
    "model": "core.model",
    "pdu": "blocks.pdu",
    "qam": "precoding.qam",
    "radio.devices": "config.devices",
    "radio.flowgraphs": "flowgraphs.radio_ends",
    "radio.front_end": "flowgraphs.front_end",
    "radio.link_file": "config.link_file",
    "radio.monitor": "flowgraphs.monitor",
    "radio.panel": "view.calibration_panel",
    "radio.presets": "config.presets",
    "radio.settings": "config.settings",
    "scoring": "evaluation.scoring",
    "simulated_loop": "flowgraphs.simulated_loop",
    "units": "core.units",
}

_PREFIX = f"{__package__}."


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        home = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(_PREFIX + home)


def moved_module(name: str) -> ModuleType:
    """Serves as the package's `__getattr__`."""
    if name not in MOVED:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    return importlib.import_module(_PREFIX + name)


sys.meta_path.append(_MovedModules())
