"""Controllers that run elsewhere: on a board, or on an emulated Cortex-M4."""

from onboard_sim.flying.link.emulator import emulated_controller
from onboard_sim.flying.link.remote import LinkController, serial_controller

__all__ = ["LinkController", "emulated_controller", "serial_controller"]
