"""Faults that no flag tells of are found from the run, left out and named."""

import numpy as np
import pytest
import yaml
from images import EFFICIENCY, VALID, fit, processor_for, result, sample
from inputs import simulated, throughput
from pytest import approx

pytestmark = pytest.mark.slow

N_FAULTY = "muonefficiency_n_faulty_pixels"
#: A module and a pixel, both near the camera's middle.
MODULE, PIXEL = np.arange(12 * 64, 13 * 64), 1250


def run():
    return sample(n_muons=700, impact=(0, 2), inclination=(0, 2))[:2]


def named(text):
    """The pixels of the last warning, read as a config that it was pasted into."""
    pasted = text[text.rindex("DualMirrorMuonProcessor: {") :].splitlines()[0]
    ((_, tel_id, pixels),) = yaml.safe_load(pasted)["DualMirrorMuonProcessor"]["broken_pixels"]
    assert tel_id == 1
    return pixels


def spoilt(images, pixels, fault):
    noise = np.random.default_rng(1).normal(0, 0.7, (len(images), len(pixels)))
    images, own = images.copy(), images[:, pixels]
    changed = {"hot": own + 6, "warm": own + 1.5, "low": own - 2, "noisy": own + 3 * noise}
    images[:, pixels] = changed.get(fault, noise)
    return images


@pytest.mark.parametrize("fault", ["hot", "warm", "low", "noisy", "blind"])
def test_a_batch_leaves_faults_out_of_every_ring(fault, caplog):
    subarray, images = run()
    pixels = np.append(MODULE, PIXEL)
    table = fit(subarray, spoilt(images, pixels, fault))
    found = named(caplog.text)
    assert set(pixels) <= set(found) and len(found) <= len(pixels) + (5 if fault == "blind" else 0)
    assert set(table[N_FAULTY]) == {len(found)}
    listed = fit(subarray, images, broken_pixels=found)
    assert list(table[VALID]) == list(listed[VALID])
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.2, rel=0.012)


def test_the_event_loop_leaves_out_a_fault_that_begins_later(caplog):
    subarray, images = run()
    processor = processor_for(subarray, broken_pixels=[3])
    images = np.concatenate([images[:100], spoilt(images[100:200], MODULE[:16], "hot")])
    counts = [result(processor, image)[N_FAULTY] for image in images]
    assert (max(counts[:100]), counts[150]) == (0, 16)
    processor.warn_of_faulty_pixels()
    assert named(caplog.text) == [3, *MODULE[:16]]
    assert caplog.text.count("faulty pixels") <= 4


@pytest.mark.parametrize(
    "settings",
    [
        {"n_muons": 500, "inclination": 0, "radius": 1.1, "impact": (0, 3)},
        {"n_muons": 100, "n_showers": 2000, "night_sky": 0.3, "cross_talk": 0.25, "noise": 0.2},
        {"n_muons": 100, "n_showers": 300, "telescope": "LST", "noise": 1},
    ],
    ids=["always the same ring", "skewed noise", "LST"],
)
def test_a_sound_camera_has_no_faults_even_with_a_wrong_noise(settings):
    subarray, images, _ = sample(**settings)
    table = fit(subarray, images, include_single_mirror=True, pedestal=0.4)
    assert not table[N_FAULTY].any()


@pytest.mark.parametrize("n_images", [1, 3, 40])
def test_a_replayed_image_is_no_evidence(n_images):
    subarray, images = run()
    assert not fit(subarray, np.tile(images[:n_images], (30, 1)))[N_FAULTY].any()


@pytest.mark.parametrize("noise", [0.3, 0.4, 0.7])
def test_rounding_to_whole_photoelectrons_makes_no_faults(noise):
    subarray, images, _ = sample(n_muons=20, n_showers=1000, noise=noise)
    assert not fit(subarray, np.rint(images))[N_FAULTY].any()


def test_rings_from_before_a_fault_was_found_keep_the_throughput_from_being_ok(tmp_path, capfd):
    settings = {
        "n_muons": 120,
        "impact": [0, 2],
        "faults": [{"pixels": MODULE.tolist(), "noise": 2}],
    }
    path = simulated("noisy_module", **settings)
    assert len(set(named(capfd.readouterr().err)) & set(MODULE)) > 10
    assert list(throughput(tmp_path, path)["status"]) == ["faulty pixels"]
