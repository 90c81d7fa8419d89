"""The status values, which the compiled fit defines."""

from ..fit.status import MuonStatus

__all__ = ["MuonStatus"]
