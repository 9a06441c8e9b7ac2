"""The laboratory: a model of bad links, and the real protocol run over it in virtual time."""

from netfec.lab.link import PROFILES, Link
from netfec.lab.recording import Recording
from netfec.lab.relay import Relay
from netfec.lab.simulator import Outcome, simulate

__all__ = ["PROFILES", "Link", "Outcome", "Recording", "Relay", "simulate"]
