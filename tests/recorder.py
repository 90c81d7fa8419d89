"""Waveforms of known photoelectrons, from a camera that shares no code with the extraction."""

from functools import cache

import numpy as np
from ctapipe.containers import ArrayEventContainer
from ctapipe.io import DataLevel, DataWriter, EventSource
from inputs import folder, simulation_file
from scipy.signal import fftconvolve
from scipy.stats import gamma, norm

from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

#: In ns, of the Gaussian that the simulated camera's description gives as its reference pulse.
SIGMA = 2.5
RUN = {"impact": (0.5, 1.8), "inclination": (0, 2), "noise": 1e-3, "efficiency": 0.3}


def gaussian(width=1.0):
    return norm(0, width * SIGMA)


def skewed():
    """Rises quickly and falls slowly, as a SiPM's pulse does."""
    return gamma(5, -4.4, 1.1)


def record(counts, rng, pulse=None, peak=22.0, n_samples=48, noise=0.08, night_sky=0.03):
    """[pixel, sample] in p.e. ``peak`` is in ns, and ``night_sky`` in p.e. per ns."""
    pulse = pulse or gaussian()
    edges = np.arange(n_samples + 1) - 0.5 - np.reshape(peak, (-1, 1))
    samples = counts[:, None] * np.diff(pulse.cdf(edges))
    sky = rng.poisson(night_sky, (len(counts), n_samples + 40)) - night_sky
    samples += fftconvolve(sky, np.diff(pulse.cdf(np.arange(-20.5, 21)))[None], "valid", axes=1)
    return (samples + rng.normal(0, noise, samples.shape)).astype(np.float32)


@cache
def muons(n=16, **settings):
    """The subarray, and the photoelectrons of some rings."""
    settings = RUN | {"n_muons": n, "pulses": {"waveforms": True}} | settings
    subarray, images, _ = simulate(SimulationSettings.from_dict(settings))
    return subarray, np.rint(images)


def event_with(samples):
    event = ArrayEventContainer()
    raw = event.r1.tel[1]
    raw.waveform, raw.selected_gain_channel = samples[None], np.zeros(len(samples), np.int8)
    raw.pixel_status = np.full(len(samples), 4, np.uint8)
    return event


@cache
def r1_file(name="recorded", n_muons=30, width=1.0, **recording):
    """A simulated run, with the waveforms of this camera and no images."""
    settings = RUN | {"n_muons": n_muons, "n_showers": 10, "pulses": {"waveforms": True}}
    settings |= {key: list(value) for key, value in RUN.items() if isinstance(value, tuple)}
    path, rng = folder() / f"{name}.r1.h5", np.random.default_rng(3)
    levels = {"write_r1_waveforms": True, "write_dl1_parameters": False}
    with (
        EventSource(simulation_file(folder(), name, **settings)) as source,
        DataWriter(source, output_path=path, compression_level=1, **levels) as write,
    ):
        assert DataLevel.R1 in source.datalevels
        for event in source:
            counts = event.simulation.tel[1].true_image
            samples = record(counts, rng, gaussian(width), rng.normal(22, 1), **recording)
            event.r1.tel[1].waveform = samples[None]
            write(event)
    return path
