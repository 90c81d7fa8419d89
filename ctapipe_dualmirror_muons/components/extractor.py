"""The charge extractor for those who fit the rings to ctapipe's images."""

from typing import Any

import numpy as np
from ctapipe.core.traits import FloatTelescopeParameter
from ctapipe.image.extractor import GlobalPeakWindowSum, extract_around_peak

from ..io.containers import ImageContainer
from ..version import __version__  # noqa: F401 (ctapipe-info --plugins reads it here)

__all__ = ["MuonWindowSum"]

#: Of the camera. A ring lights over twice as many pixels.
_EQUAL_SHARE = 0.01


class MuonWindowSum(GlobalPeakWindowSum):
    """One window for all pixels, which a few bright ones cannot move.

    The window is timed as ``GlobalPeakWindowSum``'s is, but the brightest hundredth of the pixels
    count alike, however bright they are. A pixel's time comes from a window round its own peak, as
    the common one would halve its offset.
    """

    pixel_fraction = FloatTelescopeParameter(
        default_value=0.05, help="The share of the pixels, the brightest, that time the window."
    ).tag(config=True)

    def __call__(
        self, waveforms: np.ndarray, tel_id: int, selected_gain_channel: Any, broken_pixels: Any
    ) -> ImageContainer:
        n_channels, n_pixels, _ = waveforms.shape
        broken = np.zeros((1, n_pixels), bool) if broken_pixels is None else broken_pixels
        if selected_gain_channel is not None and len(broken) > 1:
            broken = broken[selected_gain_channel, np.arange(n_pixels)]
        broken = np.broadcast_to(broken, (n_channels, n_pixels))
        share = self.pixel_fraction.tel[tel_id]
        peaks = [_peak_sample(*channel, share) for channel in zip(waveforms, broken, strict=True)]

        width = self.window_width.tel[tel_id]
        window = width, self.window_shift.tel[tel_id], self.sampling_rate_ghz[tel_id]
        charge, _ = extract_around_peak(waveforms, np.array(peaks)[:, None], *window)
        own = [_own_peaks(*channel, 2 * width) for channel in zip(waveforms, peaks, strict=True)]
        _, peak_time = extract_around_peak(waveforms, np.array(own), *window)
        if self.apply_integration_correction.tel[tel_id]:
            correction = self._calculate_correction(tel_id=tel_id)
            charge = self._apply_correction(charge, correction, selected_gain_channel)
        if selected_gain_channel is not None:
            charge, peak_time = charge[0], peak_time[0]
        return ImageContainer(image=charge, peak_time=peak_time, is_valid=True)


def _own_peaks(waveforms: np.ndarray, common: int, reach: int) -> np.ndarray:
    """Each pixel's highest sample within ``reach`` of the common peak."""
    first = max(common - reach, 0)
    return first + waveforms[:, first : common + reach + 1].argmax(axis=1)


def _peak_sample(waveforms: np.ndarray, broken: np.ndarray, share: float) -> int:
    """Where the sum of the brightest waveforms peaks, with each scaled down to a common limit."""
    heights = waveforms.max(axis=1)
    working = np.flatnonzero(~broken & np.isfinite(heights))
    brightest = working[np.argsort(-heights[working])[: max(int(share * len(heights)), 1)]]
    if len(brightest) == 0:
        return 0
    limit = heights[brightest[min(int(_EQUAL_SHARE * len(heights)), len(brightest) - 1)]]
    samples = waveforms[brightest]
    # By the largest swing, so that a deep undershoot cannot push the window away either.
    weights = np.minimum(abs(limit) / np.maximum(abs(samples).max(axis=1), 1e-9), 1)
    return int(np.argmax(weights @ samples))
