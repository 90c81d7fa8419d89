"""All that most events cost: a rough image at each time when many pixels have light."""

import numpy as np

from ..compilation import compiled

#: So that a ring is still found beside a shower at another time, and a corrupt sample.
N_IMAGES = 3
#: A pixel is noisy with this many times the median variance. Chance does not come near that.
_NOISY = 5.0
#: Noise is at least this share of such a pixel's variance. A bright, smooth pulse gives less.
_ROUGH = 0.2
#: A pixel counts as lit from so many standard deviations on, and fully so from that many.
_FAINT, _BRIGHT = 2.0, 5.0
#: In p.e. Else, in waveforms without noise, a pulse's faint tail would count as much as its peak.
_MIN_NOISE = 0.15


@compiled
def apply_filters(waveforms: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """[filter, pixel] dot products. BLAS would start threads of its own for these."""
    charges = np.empty((len(filters), len(waveforms)), np.float32)
    last = len(filters) - 1
    # Four at a time, which takes half as long. Writing all rows by turns would thrash the cache.
    for a in range(0, len(filters), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for i in range(len(waveforms)):
            first = second = third = fourth = np.float32(0)
            for s in range(filters.shape[1]):
                first += waveforms[i, s] * filters[a, s]
                second += waveforms[i, s] * filters[b, s]
                third += waveforms[i, s] * filters[c, s]
                fourth += waveforms[i, s] * filters[d, s]
            charges[a, i], charges[b, i] = first, second
            charges[c, i], charges[d, i] = third, fourth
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
    noisy = _noisy_pixels(waveforms, broken, min_noise)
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
        best[n] = np.argmax(np.where(is_peak, lit, -np.inf))
        is_peak[best[n]] = False
        for i in range(len(factor)):
            images[n, i] = charges[best[n], i]
    return images, best, noisy


@compiled
def _noisy_pixels(waveforms: np.ndarray, broken: np.ndarray, min_noise: float) -> np.ndarray:
    """Those that are noisy in every third of the readout: no pulse reaches all three."""
    # Some pixels give the median well enough.
    some = np.flatnonzero(~broken)[:: 1 + len(broken) // 128]
    variances = np.full(len(some) + 1, np.nan)
    for k, i in enumerate(some):
        variances[k] = _electronic_variance(waveforms, i, k % 3)
    limit = max(min_noise**2, _NOISY * np.nanmedian(variances))
    noisy = np.zeros(len(broken), np.bool_)
    for i in range(len(broken)):
        first = _electronic_variance(waveforms, i, 0)
        if first > limit and not broken[i]:
            others = min(
                _electronic_variance(waveforms, i, 1), _electronic_variance(waveforms, i, 2)
            )
            noisy[i] = min(first, others) > max(limit, _ROUGH * waveforms[i].var())
    return noisy


@compiled
def _electronic_variance(waveforms: np.ndarray, i: int, third: int) -> float:
    """Of one sample of pixel ``i``, from second differences, to which smooth pulses add little."""
    n, total = (waveforms.shape[1] - 2) // 3, np.float32(0)
    for s in range(np.uint64(third * n), np.uint64(third * n + n)):
        middle = waveforms[i, s + np.uint64(1)]
        curve = waveforms[i, s] - middle - middle + waveforms[i, s + np.uint64(2)]
        total += curve * curve
    return float(total) / (6 * n)


@compiled
def _lit_counts(charges: np.ndarray, broken: np.ndarray) -> np.ndarray:
    """For each image, how many more pixels stand out upward than downward, as noise does both.

    A bright one counts no more than a faint one.
    """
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
    typical = max(np.sqrt(np.pi / 2) * np.nanmedian(deviations), _MIN_NOISE)
    lit = np.empty(len(charges))
    for k in range(len(charges)):
        # A noisy time, as at the readout's ends, must not seem lit. Light raises the noise too.
        sigma = max(typical, deviations[k])
        faint, slope = np.float32(_FAINT * sigma), np.float32(1 / (_BRIGHT - _FAINT) / sigma)
        total, mean = zero, means[k]
        for i in range(len(usable)):
            off = charges[k, i] - mean
            share = min(max((abs(off) - faint) * slope, zero), one)
            total += (share if off > zero else -share) if usable[i] else zero
        lit[k] = total
    return lit
