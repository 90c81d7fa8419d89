"""All that most events cost: a rough image at each time when many pixels have light."""

import numpy as np

from ..compilation import compiled

#: So that a ring is still found beside a shower at another time, and a corrupt sample.
N_IMAGES = 3
#: A pixel is noisy with this many times the median variance. Chance does not come near that.
_NOISY = 6.0
#: Noise is at least this share of such a pixel's variance. A bright, smooth pulse gives less.
_ROUGH = 0.2
#: A pixel counts as lit from so many standard deviations on, and fully so from that many.
_FAINT, _BRIGHT = 2.0, 5.0


@compiled
def apply_filters(waveforms: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """[filter, pixel] dot products. BLAS would start threads of its own for these."""
    charges = np.empty((len(filters), len(waveforms)), np.float32)
    for i in range(len(waveforms)):
        for k in range(len(filters)):
            total = np.float32(0)
            for s in range(filters.shape[1]):
                total += waveforms[i, s] * filters[k, s]
            charges[k, i] = total
    return charges


@compiled
def rough_images(
    waveforms: np.ndarray,
    pedestal: np.ndarray,
    factor: np.ndarray,
    broken: np.ndarray,
    filters: np.ndarray,
    min_noise: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `N_IMAGES` best images, the indices of their ``filters``, and the noisy pixels.

    No pixel is noisy whose samples have an electronic noise below ``min_noise``. A noisy one has
    the charge NaN.
    """
    variance = _electronic_variance(waveforms)
    # Every eighth pixel gives the median well enough, in an eighth of the time.
    typical = np.nanmedian(np.where(broken[::8], np.nan, variance[::8]))
    noisy = (variance > _NOISY * typical) & (variance > min_noise**2) & ~broken
    for i in range(len(noisy)):
        noisy[i] = noisy[i] and variance[i] > _ROUGH * waveforms[i].var()
    charges = apply_filters(waveforms, filters)
    for k in range(len(filters)):
        area = filters[k].sum()
        for i in range(len(factor)):
            charges[k, i] = np.nan if noisy[i] else (charges[k, i] - pedestal[i] * area) * factor[i]

    lit = _lit_counts(charges, broken)
    is_peak = np.ones(len(lit), np.bool_)
    for k in range(1, len(lit)):
        is_peak[k - 1 if lit[k] > lit[k - 1] else k] = False
    images, best = np.empty((N_IMAGES, len(factor)), np.float32), np.empty(N_IMAGES, np.int64)
    for n in range(N_IMAGES):
        best[n] = np.argmax(np.where(is_peak, lit, -1.0))
        is_peak[best[n]] = False
        for i in range(len(factor)):
            images[n, i] = charges[best[n], i]
    return images, best, noisy


@compiled
def _electronic_variance(waveforms: np.ndarray) -> np.ndarray:
    """From second differences, in the quietest third of the readout, which no pulse reaches."""
    n = (waveforms.shape[1] - 2) // 3
    variance = np.full(len(waveforms), np.inf, np.float32)
    for i in range(len(waveforms)):
        for third in range(3):
            part, total = waveforms[i, third * n : third * n + n + 2], np.float32(0)
            for s in range(n):
                curve = part[s] - part[s + 1] - part[s + 1] + part[s + 2]
                total += curve * curve
            variance[i] = min(variance[i], total / np.float32(6 * n))
    return variance


@compiled
def _lit_counts(charges: np.ndarray, broken: np.ndarray) -> np.ndarray:
    """For each image, how many pixels stand out. A bright one counts no more than a faint one."""
    zero, one = np.float32(0), np.float32(1)
    usable = np.empty(len(broken), np.bool_)
    for i in range(len(broken)):
        usable[i] = ~broken[i] & (abs(charges[0, i]) < np.float32(np.inf))
    count = np.float32(max(int(np.count_nonzero(usable)), 1))
    means, deviations = np.empty(len(charges), np.float32), np.empty(len(charges))
    for k in range(len(charges)):
        total = spread = zero
        for i in range(len(usable)):
            total += charges[k, i] if usable[i] else zero
        means[k] = mean = total / count
        for i in range(len(usable)):
            spread += abs(charges[k, i] - mean) if usable[i] else zero
        deviations[k] = spread / count
    # A Gaussian's σ is √(π/2) mean deviations. Most times have no light.
    typical, lit = max(np.sqrt(np.pi / 2) * np.nanmedian(deviations), 1e-6), np.empty(len(charges))
    for k in range(len(charges)):
        # A noisy time, as at the readout's ends, must not seem lit. Light raises the noise too.
        sigma = max(typical, deviations[k])
        start, slope = (
            np.float32(means[k] + _FAINT * sigma),
            np.float32(1 / (_BRIGHT - _FAINT) / sigma),
        )
        total = zero
        for i in range(len(usable)):
            total += min(max((charges[k, i] - start) * slope, zero), one) if usable[i] else zero
        lit[k] = total
    return lit
