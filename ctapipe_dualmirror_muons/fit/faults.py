"""Find faulty pixels from a run's own images.

Each pixel has a score for each fault: the sum of ln(likelihood ratio) of faulty against working,
over images since that sum was last zero. That is the CUSUM test (Page 1954). A working pixel
reaches a score s about once in exp(s) images, and the time before a fault does not delay its
finding. Once a pixel is high or noisy its score changes sign, and so finds the fault's end.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .image import MAX_CHARGE, MIN_NOISE
from .pipeline import Frames, Scan
from .surround import LIGHT_REACH

#: The faults, as they index `Scores.began`. Interpolated pixels are `FILLED`, and need no score.
HIGH, NOISY, FILLED, BLIND = range(4)
SOUND = -1

#: A pixel with less of its response is blind. Flat-fielding would raise its noise by over 2.5, and
#: so let it pass for signal in a shower's cleaning.
MIN_TRUSTED = 0.4

#: Gaussian noise passes 1.5 σ in 7% of the images, and NSB's long tail makes that 10%. A pixel that
#: is 2 σ too high does so in 70%.
_HIGH_LEVEL, _IS_HIGH, _NOT_HIGH = 1.5, np.log(0.7 / 0.1), np.log(0.3 / 0.9)
#: Light never lowers a charge, so noise is judged by its dips below −2 σ. They come in 4% of the
#: images if the noise is 15% above the camera's, and in 22% if it is 2.6 times as high.
_LOW_LEVEL, _IS_LOW, _NOT_LOW = -2.0, np.log(0.22 / 0.04), np.log(0.78 / 0.96)
#: With more dips than this in the whole camera, as from coarse rounding, they say nothing.
_MAX_LOW_SHARE = 0.06
#: An array records about exp(33) charges in a year, so none of them should reach this by chance.
_ALARM = 35.0
#: The response that a blind pixel is tested for. It is not zero, as cross-talk leaves some.
_BLIND_RESPONSE = 0.1
#: In p.e. Most of a band expects less, and says nothing.
_MIN_EXPECTED = 0.3
#: One ring adds at most this, as its fit can be wrong. So a verdict takes several rings.
_MAX_FROM_RING = 4.0
#: The first lies above the exp(18) pixels that an array's rings light in a night. Rings are rare,
#: so from odds of 20 to 1 on the neighbours count too, with twice the alarm: modules fail whole.
_BLIND_ALARM, _SUSPECT, _GROUP_ALARM = 20.0, 3.0, 40.0
#: A sum that is never reset passes s in one working pixel of exp(s), however long the run (Wald's
#: sequential test). So it may be lower for pixels that were always blind, and lower still in a
#: camera known to have some, where a false verdict in 2000 pixels matters little.
_FIRST_ALARM, _FURTHER_ALARM, _N_KNOWN = 15.0, 7.5, 3
#: Replays of more images than this hold too much variety to raise an alarm.
_N_REMEMBERED = 256


class Scores(NamedTuple):
    #: [fault, pixel].
    of: np.ndarray
    #: [fault, pixel]: the image from which the score has been above zero. That is the best estimate
    #: of when the change began. Images are numbered in the order of the run.
    rising_since: np.ndarray
    #: [fault, pixel]: the image with which the fault began, or `SOUND`.
    began: np.ndarray
    #: For each pixel, the score for `BLIND` over the whole run.
    always_blind: np.ndarray
    #: The own noises of recent images. One that comes again, as in a replay, is no new evidence.
    recent: np.ndarray


def empty_scores(n_pixels: int) -> Scores:
    return Scores(
        np.zeros((4, n_pixels), np.float32),
        np.zeros((4, n_pixels), np.int32),
        np.full((4, n_pixels), SOUND, np.int32),
        np.zeros(n_pixels, np.float32),
        np.full(_N_REMEMBERED, np.nan),
    )


@compiled
def new_evidence(scan: Scan, recent: np.ndarray) -> np.ndarray:
    """Which images are whole, and not among the ``recent`` ones."""
    is_new = np.zeros(len(scan.reduced), np.bool_)
    for k in range(len(is_new)):
        is_new[k] = not scan.reduced[k] and _remember(recent, scan.own_noise[k])
    return is_new


@compiled
def score_levels(
    x: np.ndarray,
    y: np.ndarray,
    frames: Frames,
    scan: Scan,
    is_ring: np.ndarray,
    first: int,
    scores: Scores,
) -> tuple[np.ndarray, list[tuple[int, int, int]]]:
    """Judge `HIGH` and `NOISY`, away from the rings, in the images from number ``first`` on.

    ``x`` and ``y`` are the camera's. Returns `new_evidence`, and for each fault that has begun or
    ended: the pixel, its earlier `Scores.began`, and the first image after the change.
    """
    is_new, changes, zero = new_evidence(scan, scores.recent), [], np.float32(0)
    ups, downs = np.empty(len(x), np.float32), np.empty(len(x), np.float32)
    high_began, noisy_began = scores.began[HIGH], scores.began[NOISY]
    for k in range(len(is_ring)):
        if not is_new[k] or scan.own_noise[k] < MIN_NOISE:
            continue
        number = np.int32(first + k)
        image, known = frames.images[k], frames.noise[k % len(frames.noise)]
        broken = frames.broken[k % len(frames.broken)]
        baseline, own = np.float32(scan.baseline[k]), np.float32(scan.own_noise[k])
        # Only the pattern of a given noise is used, so that a wrong scale condemns no pixel.
        to_own = np.float32(1 / scan.noise_ratio[k])
        cx, cy = np.float32(scan.centre[k].real), np.float32(scan.centre[k].imag)
        inner2 = np.float32(max(scan.radius[k] - LIGHT_REACH / 2, 0.0) ** 2)
        outer2 = np.float32((scan.radius[k] + LIGHT_REACH / 2) ** 2 if is_ring[k] else 0.0)
        n_low = zero
        for i in range(len(image)):
            n_low += np.float32((image[i] - baseline < np.float32(_LOW_LEVEL) * own) & ~broken[i])
        dips_tell = n_low < _MAX_LOW_SHARE * len(image)
        for i in range(len(image)):
            r2 = (x[i] - cx) * (x[i] - cx) + (y[i] - cy) * (y[i] - cy)
            is_high, is_noisy = high_began[i] != SOUND, noisy_began[i] != SOUND
            # The fit has left the faulty pixels out, but their charges are still there.
            measured = (abs(image[i]) < np.float32(MAX_CHARGE)) & (~broken[i] | is_high | is_noisy)
            counts = measured & ((r2 < inner2) | (r2 > outer2))
            noise = known[i] * to_own if known[i] * to_own > zero else own
            off = image[i] - baseline
            up = np.float32(_IS_HIGH if off > np.float32(_HIGH_LEVEL) * noise else _NOT_HIGH)
            down = np.float32(_IS_LOW if off < np.float32(_LOW_LEVEL) * noise else _NOT_LOW)
            up, down = -up if is_high else up, -down if is_noisy else down
            ups[i], downs[i] = up if counts else zero, down if counts & dips_tell else zero
        n_alarms = _add_steps(scores.of[HIGH], scores.rising_since[HIGH], ups, number)
        n_alarms += _add_steps(scores.of[NOISY], scores.rising_since[NOISY], downs, number)
        for i in range(len(image) if n_alarms > 0 else 0):
            for fault in range(FILLED):
                if scores.of[fault, i] > _ALARM:
                    began, since = scores.began[fault, i], scores.rising_since[fault, i]
                    changes.append((i, int(began), int(since)))
                    scores.began[fault, i] = since if began == SOUND else SOUND
                    scores.of[fault, i] = 0
    return is_new, changes


@compiled
def _add_steps(score: np.ndarray, since: np.ndarray, steps: np.ndarray, number: np.int32) -> int:
    """Return the number of alarms. A loop of its own, as one with more arrays is not vectorised."""
    n_alarms, zero = 0, np.float32(0)
    for i in range(len(steps)):
        since[i] += np.int32(score[i] <= zero) * (number - since[i])
        score[i] = new = max(score[i] + steps[i], zero)
        n_alarms += int(new > np.float32(_ALARM))
    return n_alarms


@compiled
def _remember(recent: np.ndarray, value: float) -> bool:
    """Push a value into the list, unless it is there. Return whether it is new."""
    n_equal = 0
    for k in range(len(recent)):
        n_equal += recent[k] == value
    if n_equal == 0:
        for k in range(len(recent) - 1):
            recent[k] = recent[k + 1]
        recent[-1] = value
    return n_equal == 0


@compiled
def score_response(
    neighbours: np.ndarray,
    pixels: np.ndarray,
    prediction: np.ndarray,
    image: np.ndarray,
    baseline: float,
    noise: float,
    fano: float,
    scores: Scores,
) -> bool:
    """Judge `BLIND` by one ring's ``prediction`` for its ``pixels``, as `clumps` scores a model.

    Rings are too rare to tell when that began or ended, so it counts for the whole run. Returns
    whether a pixel was found blind.
    """
    blind, floor = scores.of[BLIND], max(noise, MIN_NOISE) ** 2 / fano
    for k, i in enumerate(pixels):
        sound, faulty = prediction[k], _BLIND_RESPONSE * prediction[k]
        if sound < _MIN_EXPECTED:
            continue
        counts = max(image[i] - baseline + floor, 0.0)
        evidence = (counts * np.log((faulty + floor) / (sound + floor)) + sound - faulty) / fano
        blind[i] = max(blind[i] + min(evidence, _MAX_FROM_RING), 0.0)
        scores.always_blind[i] += min(evidence, _MAX_FROM_RING)
    n_known, began, always = 0, scores.began[BLIND], scores.always_blind
    for i in range(len(began)):
        n_known += began[i] != SOUND
    alarm, found = _FURTHER_ALARM if n_known >= _N_KNOWN else _FIRST_ALARM, False
    for i in pixels:
        if blind[i] > _SUSPECT and began[i] == SOUND:
            group, always_group = blind[i], always[i]
            for j in neighbours[i]:
                if j >= 0:
                    group += min(blind[j], _BLIND_ALARM)
                    own = _FURTHER_ALARM if began[j] != SOUND else always[j]
                    always_group += min(max(own, 0.0), _FURTHER_ALARM)
            turned_blind = blind[i] > _BLIND_ALARM or group > _GROUP_ALARM
            # The impact absorbs much of a large blind area, whose pixels then say little each.
            in_blind_area = always[i] > _SUSPECT and always_group > 2 * alarm
            if turned_blind or always[i] > alarm or in_blind_area:
                began[i], found = 0, True
    return found
