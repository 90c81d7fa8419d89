"""The times of ctapipe's tables, which may never have been set."""

import numpy as np
from astropy.time import Time

#: Unix times of 1971 and 2106. ctapipe's marker for "no time" lies outside, and so do a clock that
#: was never set and a 32-bit counter at its limit.
_EARLIEST, _LATEST = 3.2e7, 4.29e9


def unix_times(times: Time) -> np.ndarray:
    """In UTC, and NaN where the time was never set."""
    # In TAI, because the conversion to UTC warns of the years of unset times.
    rough = np.asarray(times.unix_tai)
    is_set = (rough > _EARLIEST) & (rough < _LATEST)
    rough[is_set] = times[is_set].unix
    return np.where(is_set, rough, np.nan)
