"""Why a row of the muon table is valid or not."""

from enum import IntEnum

__all__ = ["MuonStatus"]


class MuonStatus(IntEnum):
    """The values of the column ``muonefficiency_status``."""

    #: A muon that passed every cut.
    VALID = 0
    #: Too few pixels stand out of the noise.
    NO_LIGHT = 1
    #: The light does not form a ring, or only a short arc, or a shower's clumps explain it as well.
    NO_RING = 2
    #: The fit did not converge.
    NOT_CONVERGED = 3
    #: The fit converged and failed a cut: see ``muonefficiency_failed_cuts``.
    FAILED_CUTS = 4
    #: There is no image or waveform for each pixel, or the monitoring does not cover the event.
    NO_IMAGE = 5
    #: A flat-field, pedestal or other calibration event.
    CALIBRATION_EVENT = 6
    #: A ring in a cleaned or zero-suppressed image, whose efficiency would be biased.
    ZERO_SUPPRESSED = 7
